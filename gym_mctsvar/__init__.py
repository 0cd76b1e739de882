"""Monte Carlo tree search with error bars, for Gymnasium environments.

Importing the package registers its environments. The names in ``__all__`` are the public
interface; every submodule is private, except ``statistics``.
"""

from importlib import import_module
from pathlib import Path as _Path
from typing import TYPE_CHECKING, Any

from gymnasium import register

# In a clone, agents/ and envs/ stand beside the package, and Git may have made files of the links.
if not _Path(__path__[0], "envs").is_dir():
    __path__.append(str(_Path(__path__[0]).parent))

from gym_mctsvar.common.moved import register_former_names as _register_former_names
from gym_mctsvar.envs import instances as _instances
from gym_mctsvar.envs.arguments import Default as _Default

if TYPE_CHECKING:
    from gym_mctsvar.adapter.checker import check_simulator
    from gym_mctsvar.adapter.protocol import CopyableEnv
    from gym_mctsvar.adapter.replay.wrapper import Replayable
    from gym_mctsvar.agents.choosing.contest import select, tune
    from gym_mctsvar.agents.mcts import MCTSVarAgent
    from gym_mctsvar.agents.plan import Plan
    from gym_mctsvar.envs.compiled import CompiledEnv
    from gym_mctsvar.envs.inventory import InventoryEnv
    from gym_mctsvar.envs.kidney import KidneyPairedDonationEnv
    from gym_mctsvar.envs.tabular import TabularEnv
    from gym_mctsvar.errors import PlanningError, PlanningWarning
    from gym_mctsvar.exact.solution import Solution, solve
    from gym_mctsvar.experiments.comparing.comparison import compare
    from gym_mctsvar.experiments.studies.study import study
    from gym_mctsvar.objectives.aims import Constraint, CVaR
    from gym_mctsvar.stores.replenishment import Replenishment

__all__ = [
    "CVaR",
    "CompiledEnv",
    "Constraint",
    "CopyableEnv",
    "InventoryEnv",
    "KidneyPairedDonationEnv",
    "MCTSVarAgent",
    "Plan",
    "PlanningError",
    "PlanningWarning",
    "Replayable",
    "Replenishment",
    "Solution",
    "TabularEnv",
    "check_simulator",
    "compare",
    "select",
    "solve",
    "study",
    "tune",
]

# Loaded on first use, so that registering the environments does not import Numba or Matplotlib.
_HOMES = {
    "CVaR": "objectives.aims",
    "CompiledEnv": "envs.compiled",
    "Constraint": "objectives.aims",
    "CopyableEnv": "adapter.protocol",
    "InventoryEnv": "envs.inventory",
    "KidneyPairedDonationEnv": "envs.kidney",
    "MCTSVarAgent": "agents.mcts",
    "Plan": "agents.plan",
    "PlanningError": "errors",
    "PlanningWarning": "errors",
    "Replayable": "adapter.replay.wrapper",
    "Replenishment": "stores.replenishment",
    "Solution": "exact.solution",
    "TabularEnv": "envs.tabular",
    "check_simulator": "adapter.checker",
    "compare": "experiments.comparing.comparison",
    "select": "agents.choosing.contest",
    "solve": "exact.solution",
    "study": "experiments.studies.study",
    "tune": "agents.choosing.contest",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_register_former_names()

_INVENTORY = "gym_mctsvar.envs.inventory:InventoryEnv"
_RETAIL = {
    "capacity": _Default(30),
    "max_order": _Default(10),
    "initial_inventory": 3,
    "demand": [3, 6, 9],
    "price": 10.0,
    "order_cost": 8.0,
    "fixed_order_cost": 1.0,
    "holding_cost": 0.2,
    "lost_sale_cost": 0.0,
}
register("InventoryMDP-v0", _INVENTORY)
register("InventoryMDP2-v0", _INVENTORY, kwargs={**_RETAIL, "horizon": _Default(5)})
register("InventoryMDP3-v0", _INVENTORY, kwargs={**_RETAIL, "horizon": _Default(10)})
register("LostSalesInventory-v0", _INVENTORY, kwargs=_instances.LOST_SALES)
register("PerishableInventory-v0", _INVENTORY, kwargs=_instances.PERISHABLE)
register("MultiProductInventory-v0", "gym_mctsvar.envs.store.environment:MultiProductInventoryEnv")
register("KidneyExchange-v0", "gym_mctsvar.envs.exchange.environment:KidneyExchangeEnv")
register("KidneyPairedDonation-v0", "gym_mctsvar.envs.kidney:KidneyPairedDonationEnv")
