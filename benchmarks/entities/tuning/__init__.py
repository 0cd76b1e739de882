"""Problems that may be studied and tuned on."""

from functools import partial

from ..problem import Problem, limited
from . import bins, cabs, jobs, machines, products, servers

TUNING = {
    name: Problem(partial(limited, kind, steps), count, module.rule, module.GRID, episodes)
    for name, module, kind, count, steps, episodes in (
        ("jobs", jobs, jobs.Jobs, 14, 40, 200),
        ("bins", bins, bins.Bins, 8, 100, 200),
        ("cabs", cabs, cabs.Cabs, 10, 100, 100),
        ("machines", machines, machines.Machines, 30, 50, 60),
        ("servers", servers, servers.Servers, 12, 150, 100),
        ("products", products, products.Products, 24, 50, 60),
    )
}
