"""The paper's claims, each judged from the measurements."""

from collections.abc import Iterator, Mapping
from itertools import product

from gym_mctsvar.experiments.paper.findings import (
    Finding,
    Reading,
    above,
    above_all,
    all_but_one,
    every,
    level,
    near,
    overall,
    paths_to,
    point,
    ratio,
)
from gym_mctsvar.experiments.studies.curves import Study

_RULES = ("OCBA", "UCB1-Tuned")
_PAPERS = ("OCBA-C", "OCBA", "UCB1-Tuned-C", "UCB1-Tuned")
_FULL_BUDGET = 20_000  # The paper's.

Claims = Iterator[tuple[str, str, Finding]]


def papers_claims(studies: Mapping[str, Study]) -> Claims:
    """Yield (problem, claim, finding) for each statement in the paper's Numerical Examples."""
    first, second, third, kidney = studies.values()
    sections = (
        _inventory_1(first),
        _inventory_2(second, first),
        _inventory_3(third, second),
        _kidney(kidney),
    )
    for (problem, study), section in zip(studies.items(), sections, strict=True):
        yield problem, "The consistent procedure raises PCS under both rules", _raises_pcs(study)
        yield from ((problem, claim, finding) for claim, finding in section)
    yield (
        "All",
        "The consistent estimators have the lower variance error on every problem",
        every(*map(_lowers_error, studies.values())).counted(),
    )
    yield (
        "All",
        "They raise PCS under both rules on every problem",
        every(*map(_raises_pcs, studies.values())).counted(),
    )
    yield (
        "All",
        "OCBA beats UCB1-Tuned on PCS in almost all cases (read as: all but one)",
        all_but_one(*map(_ocba_leads, studies.values())),
    )


def _inventory_1(study: Study) -> Iterator[tuple[str, Finding]]:
    yield (
        "OCBA-C reaches PCS 0.80 at 5,000 paths",
        above(point(study, "pcs", "OCBA-C", 5000), level(0.8)),
    )
    yield (
        "OCBA needs 18,000 paths for that (read as: within 20%)",
        near(paths_to(study, "OCBA", 0.8), 18_000, slack=0.2),
    )
    yield "The speed-up is more than 3 times", _speed_up(study)
    best, *others = (overall(study, "pcs", name) for name in _PAPERS)
    yield "OCBA-C has the best PCS", above_all(best, others)
    yield (
        "The consistent procedure lowers the variance error under both rules",
        _lowers_error(study),
    )


def _inventory_2(study: Study, easier: Study) -> Iterator[tuple[str, Finding]]:
    yield "PCS is lower than on Inventory-1", _harder(study, easier)
    yield "OCBA has a higher PCS than UCB1-Tuned, under both procedures", _ocba_leads(study)
    yield (
        "Both consistent variance errors are very low (read as: under 10% at 20,000 paths)",
        every(
            *(
                above(point(study, "mape", f"{rule}-C", _FULL_BUDGET), level(10), reverse=True)
                for rule in _RULES
            )
        ),
    )
    yield "The baselines' variance errors are higher", _lowers_error(study)
    error = _errors(study)
    yield "Especially OCBA's", above(error["OCBA"], error["UCB1-Tuned"])


def _inventory_3(study: Study, easier: Study) -> Iterator[tuple[str, Finding]]:
    yield "It is harder than Inventory-2", _harder(study, easier)
    last = {name: point(study, "pcs", name, _FULL_BUDGET) for name in _PAPERS}
    yield (
        "Only OCBA-C passes PCS 0.5 within the budget",
        every(*(above(last[name], level(0.5), reverse=name != "OCBA-C") for name in _PAPERS)),
    )
    error = _errors(study)
    lowest, *others = error.values()
    yield "OCBA-C has the lowest variance error", above_all(lowest, others, reverse=True)
    yield (
        "OCBA's variance error is high, above both UCB1-Tuned procedures'",
        above_all(error["OCBA"], [error["UCB1-Tuned-C"], error["UCB1-Tuned"]]),
    )
    pair = ("UCB1-Tuned-C", "UCB1-Tuned")
    yield (
        "UCB1-Tuned-C's error starts above its baseline's (read as: up to 2,000 paths)",
        above(*(overall(study, "mape", name, until=2000) for name in pair)),
    )
    early = {name: overall(study, "mape", name, until=15_000) for name in _PAPERS}
    late = {name: overall(study, "mape", name, since=15_000) for name in _PAPERS}
    yield "It is below after 15,000 paths", above(*(late[name] for name in pair), reverse=True)
    yield (
        "It converges toward OCBA-C's (read as: their ratio is smaller after 15,000 paths)",
        above(
            ratio("after", late["UCB1-Tuned-C"], late["OCBA-C"]),
            ratio("before", early["UCB1-Tuned-C"], early["OCBA-C"]),
            reverse=True,
        ),
    )


def _kidney(study: Study) -> Iterator[tuple[str, Finding]]:
    pair = ("OCBA-C", "UCB1-Tuned-C")
    yield (
        "OCBA-C leads UCB1-Tuned-C in PCS up to 10,000 paths",
        above(*(overall(study, "pcs", name, until=10_000) for name in pair)),
    )
    yield (
        "UCB1-Tuned-C is ahead after that",
        above(*(overall(study, "pcs", name, since=10_000) for name in pair), reverse=True),
    )
    error = _errors(study)
    yield "OCBA-C's variance error is above UCB1-Tuned-C's", above(*(error[name] for name in pair))
    yield (
        "The consistent procedures' variance errors are always the lower (at every checkpoint)",
        every(
            *(
                above(point(study, "mape", rule, paths), point(study, "mape", f"{rule}-C", paths))
                for rule, paths in product(_RULES, study.paths)
            )
        ).counted(),
    )


def _errors(study: Study) -> dict[str, Reading]:
    return {name: overall(study, "mape", name) for name in _PAPERS}


def _raises_pcs(study: Study) -> Finding:
    pcs = {name: overall(study, "pcs", name) for name in _PAPERS}
    return every(*(above(pcs[f"{rule}-C"], pcs[rule]) for rule in _RULES))


def _lowers_error(study: Study) -> Finding:
    error = _errors(study)
    return every(*(above(error[f"{rule}-C"], error[rule], reverse=True) for rule in _RULES))


def _ocba_leads(study: Study) -> Finding:
    pcs = {name: overall(study, "pcs", name) for name in _PAPERS}
    return every(*(above(pcs[f"OCBA{end}"], pcs[f"UCB1-Tuned{end}"]) for end in ("-C", "")))


def _harder(study: Study, easier: Study) -> Finding:
    here, there = ([overall(each, "pcs", name) for name in _PAPERS] for each in (study, easier))
    return every(
        *(above(a, b._replace(label=""), reverse=True) for a, b in zip(here, there, strict=True))
    )


def _speed_up(study: Study) -> Finding:
    slow, fast = paths_to(study, "OCBA", 0.8), paths_to(study, "OCBA-C", 0.8)
    finding = above(ratio("ratio", slow, fast)._replace(interval=True), level(3))
    return finding._replace(text=f"{fast}, {slow}: {finding.text}")
