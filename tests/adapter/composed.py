"""Environments put together from parts, as source files, around one small MDP.

Stock starts at 0 and has a level from 0 to 3. Action 1 costs 1 and raises it with chance 1/2.
Action 0 pays 3 for each level, and empties it. Each part is one way in which people write this.
"""

import copy
import importlib.util
import pickle
import sys
import warnings
from functools import cache
from typing import NamedTuple

import numpy as np

from gym_mctsvar import MCTSVarAgent, PlanningError, PlanningWarning

STEPS = 5
# How it is made, read and written. BOX is where it lives.
TYPES = {
    "int": ("0", "BOX", "BOX = NEW"),
    "list": ("[0]", "BOX[0]", "BOX[0] = NEW"),
    "alias": ("[0]", "BOX[0]", "row = BOX; row[0] = NEW"),
    "helper": ("[0]", "BOX[0]", "store(BOX, NEW)"),
    "dict": ("{'level': 0}", "BOX['level']", "BOX.update(level=NEW)"),
    "array": ("np.zeros(2)", "int(BOX[1])", "np.put(BOX, 1, NEW)"),
    "large array": ("np.zeros(500)", "int(BOX[400])", "operator.setitem(BOX, 400, NEW)"),
    "deque": ("collections.deque([0], 1)", "BOX[0]", "BOX.append(NEW)"),
    "set": ("set()", "len(BOX)", "BOX.clear(); BOX.update(range(NEW))"),
    "heap": ("[0]", "BOX[0]", "heapq.heapreplace(BOX, NEW)"),
    "object": ("Tank()", "BOX.level", "BOX.fill(NEW)"),
    "setattr": ("Tank()", "getattr(BOX, FIELD)", "setattr(BOX, FIELD, NEW)"),
    "slots": ("Slotted()", "BOX.level", "BOX.level = NEW"),
    "date": ("DAY", "(BOX - DAY).days", "BOX = DAY + datetime.timedelta(NEW)"),
    "decimal": ("decimal.Decimal(0)", "int(BOX)", "BOX = decimal.Decimal(NEW)"),
    "packed": ("array.array('i', [0])", "BOX[0]", "BOX[0] = NEW"),
    "own token": ("self.tokens[0]", "self.tokens.index(BOX)", "BOX = self.tokens[NEW]"),
    "global token": ("TOKENS[0]", "TOKENS.index(BOX)", "BOX = TOKENS[NEW]"),
}
HOMES = {
    "attribute": "self.box",
    "part": "self.plant.box",
    "entry": "self.entries['box']",
    "class": "Plant.shared",
    "own class": "type(self).shared",
    "global": "box",
    "global's entry": "ENTRIES['box']",
    "global object": "PLANT.box",
}
COINS = {
    "np_random": "self.np_random.random() < 0.5",
    "own generator": "self.rng.integers(2)",
    "legacy": "self.legacy.randn() > 0",
    "numpy": "np.random.rand() < 0.5",
    "numpy normal": "np.random.randn() > 0",
    "python": "random.choice([0, 1])",
    "module's": "RNG.random() < 0.5",
    "within a global": "PLANT.rng.random() < 0.5",
    "unseeded": "np.random.default_rng().random() < 0.5",
    "unseeded python": "random.Random().random() < 0.5",
    "space": "self.action_space.sample()",
}
TRACES = {
    "none": "pass",
    "list": "self.history.append(action)",
    "global list": "HISTORY.append(action)",
    "counter": "type(self).calls += 1",
    "cache": "CACHE.setdefault(action, action)",
    "handle": "print(action, file=self.file, flush=True)",
    "global handle": "FILE.write('step'); FILE.flush()",
    "by name": "with open(PATH, 'a') as file: file.write('step')",
    "logging": "LOGGER.warning('step')",
}
PROTOCOLS = {
    "none": "",
    "exact": """
    def get_state(self): return self.day, self.level()
    def set_state(self, state): self.day = state[0]; self.set_level(state[1])""",
    "lossy": """
    def get_state(self): return self.day, self.level() // 2
    def set_state(self, state): self.day = state[0]; self.set_level(2 * state[1])""",
    "with generator": """
    def get_state(self): return self.day, self.level(), self.np_random.bit_generator.state
    def set_state(self, state):
        self.day, level, self.np_random.bit_generator.state = state; self.set_level(level)""",
    "key": "    def state_key(self): return self.day, self.level()",
    "blind key": "    def state_key(self): return self.day",
    "namesakes": "    remaining_steps, state_key, clone = 99, 'level', None",
}
WRAPPERS = {
    "none": "env",
    "statistics": "gym.wrappers.RecordEpisodeStatistics(env)",
    "limit": "gym.wrappers.TimeLimit(gym.wrappers.OrderEnforcing(env), 50)",
    "flatten": "gym.wrappers.FlattenObservation(env)",
    "arrears": "Arrears(env)",
    "from the record": "FromTheRecord(gym.wrappers.RecordEpisodeStatistics(env))",
}
PARTS = (TYPES, HOMES, COINS, TRACES, PROTOCOLS, WRAPPERS)

SOURCE = """
import array, collections, datetime, decimal, heapq, logging, operator, random
import gymnasium as gym, numpy as np

class Tank:
    def __init__(self): self.level, self.marks = 0, []
    def fill(self, level): self.level = level
class Slotted:
    __slots__ = ("level",)
    def __init__(self): self.level = 0
class Plant:
    shared = None
    def __init__(self): self.box, self.rng = None, np.random.default_rng(5)
def store(row, value): row[0] = value

PATH, FIELD, DAY = __file__ + ".log", "lev" + "el", datetime.date(2024, 1, 1)
RNG, PLANT, TOKENS = np.random.default_rng(4), Plant(), [Tank() for _ in range(4)]
box, ENTRIES, HISTORY, CACHE, FILE = None, {{}}, [], {{}}, open(PATH, "a")
LOGGER = logging.getLogger(__file__)
LOGGER.propagate = False
LOGGER.addHandler(logging.StreamHandler(FILE))

class Works(gym.Env):
    action_space, observation_space = gym.spaces.Discrete(2), gym.spaces.Discrete(4)
    shared, calls = None, 0
    def reset(self, *, seed=None, options=None):
        global box
        super().reset(seed=seed)
        self.rng, self.legacy = np.random.default_rng(seed), np.random.RandomState(seed)
        self.plant, self.entries, self.history, self.day = Plant(), {{}}, [], 0
        self.tokens, self.file = [Tank() for _ in range(4)], open(PATH, "w")
        {home} = {make}
        return self.level(), {{}}
    def level(self): return {read}
    def set_level(self, new):
        global box
        {write}
    def step(self, action):
        {trace}
        level, self.day = self.level(), self.day + 1
        self.set_level(min(level + int({coin}), 3) if action else 0)
        return self.level(), -1.0 if action else 3.0 * level, self.day >= {steps} + 1, False, {{}}
{protocol}

class Arrears(gym.Wrapper):
    owed = 0.0
    def step(self, action):
        seen, reward, ended, cut, info = self.env.step(action)
        paid, self.owed = self.owed + reward * ended, reward
        return seen, paid, ended, cut, info
class FromTheRecord(gym.Wrapper):
    def step(self, action):
        seen, _, ended, cut, info = self.env.step(action)
        return seen, info["episode"]["r"] if ended else 0.0, ended, cut, info

env = Works()
env = {wrapper}
"""


@cache
def exact_q(level, steps):
    def value(level):
        return max(exact_q(level, steps - 1)) if steps > 1 else 0.0

    return 3 * level + value(0), -1 + (value(level) + value(min(level + 1, 3))) / 2


class Result(NamedTuple):
    right: bool
    told: str
    untouched: bool


def try_out(parts, folder, seed=0):
    """Plan after one real step, and compare everything real with what it was."""
    kind, home, coin, trace, protocol, wrapper = (
        each[name] for each, name in zip(PARTS, parts, strict=True)
    )
    make, read, write = (each.replace("BOX", home).replace("NEW", "new") for each in kind)
    steps, path = STEPS, folder / f"works{len(list(folder.glob('*.py')))}.py"
    path.write_text(SOURCE.format_map(locals()))
    module = importlib.util.module_from_spec(
        importlib.util.spec_from_file_location(path.stem, path)
    )
    sys.modules[path.stem] = module
    module.__spec__.loader.exec_module(module)
    env, base = module.env, module.env.unwrapped
    try:
        env.reset(seed=seed)
        owed = env.step(1)[1] == 0  # Two of the wrappers pay for this step later.
        base.set_level(1)
        before = _everything(module)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PlanningWarning)
            try:
                plan = MCTSVarAgent(env, budget=400, seed=seed).plan()
            except PlanningError as error:
                return Result(False, str(error), _everything(module) == before)
        # Unseeded generators are not stratified, and a record keeps states apart: both add noise.
        slack = np.clip(4 * plan.stderr, 0.6, 1.5)
        right = bool((np.abs(plan.q + owed - exact_q(1, STEPS)) <= slack).all())
        told = " ".join(str(each.message) for each in caught if each.category is PlanningWarning)
        return Result(right, told, _everything(module) == before)
    finally:
        base.file.close()
        module.FILE.close()
        del sys.modules[path.stem]


def _everything(module):
    base = module.env.unwrapped
    own = {name: value for name, value in vars(base).items() if name != "file"}
    outer = [
        getattr(module, name) for name in ("box", "ENTRIES", "HISTORY", "CACHE", "RNG", "PLANT")
    ]
    of_classes = module.Plant.shared, module.Works.shared, module.Works.calls, base.action_space
    with open(module.PATH) as file:
        held = copy.deepcopy((own, outer, of_classes))
        return base.level(), file.read(), pickle.dumps(held)
