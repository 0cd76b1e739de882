"""Problems that were written without running the planner on them, and that nothing is tuned on."""

from functools import partial

from ..problem import Problem, limited
from . import charging, deliveries, outbreak, patrol, shelves, triage

HELD_OUT = {
    "deliveries": Problem(deliveries.Deliveries, 20, deliveries.rule, deliveries.GRID, 200),
    **{
        name: Problem(partial(limited, kind, steps), count, module.rule, module.GRID, episodes)
        for name, module, kind, count, steps, episodes in (
            ("triage", triage, triage.Triage, 16, 60, 200),
            ("outbreak", outbreak, outbreak.Outbreak, 24, 40, 200),
            ("charging", charging, charging.Charging, 12, 48, 100),
            ("patrol", patrol, patrol.Patrol, 10, 50, 100),
            ("shelves", shelves, shelves.Shelves, 18, 80, 100),
        )
    },
}
