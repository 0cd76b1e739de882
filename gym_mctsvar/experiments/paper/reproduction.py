"""The paper's whole study, with its figures and tables."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gym_mctsvar.common.files import write_atomically
from gym_mctsvar.common.text import comma_separated
from gym_mctsvar.exact.solution import solve
from gym_mctsvar.experiments.paper import theory
from gym_mctsvar.experiments.paper.claims import papers_claims
from gym_mctsvar.experiments.paper.findings import Finding, Verdict, exactly
from gym_mctsvar.experiments.reporting import figures, tables
from gym_mctsvar.experiments.running.runner import run_chunks
from gym_mctsvar.experiments.running.store import Folder
from gym_mctsvar.experiments.studies.curves import (
    OURS,
    PROCEDURES,
    Study,
    draw_curves,
    tidy_records,
)
from gym_mctsvar.experiments.studies.study import Design

_PATHS = 20_000  # The paper's.
_AGREES = {Verdict.HOLDS: "agrees", Verdict.FAILS: "DISAGREES", Verdict.UNDECIDED: "too close"}


class _PapersProblem(NamedTuple):
    env_id: str
    """Its registered environment."""
    stated_action: int
    """The optimal first action, by the paper."""
    stated_q: str
    """That action's Q, to the paper's digits."""
    replication_factor: int = 1
    """More replications, where the procedures are hard to tell apart."""


_PROBLEMS = {
    "Inventory-1": _PapersProblem("InventoryMDP-v0", 4, "-13.5"),
    "Inventory-2": _PapersProblem("InventoryMDP2-v0", 6, "70.02"),
    "Inventory-3": _PapersProblem("InventoryMDP3-v0", 6, "122.02"),
    "KPD": _PapersProblem("KidneyPairedDonation-v0", 2, "-58.607", replication_factor=3),
}


def reproduce(
    folder: Folder, replications: int, seed: int, workers: int | None, scheduler: str | None
) -> str:
    """Run or resume the study, write everything into ``folder``, and return the tables."""
    designs = {name: _design(each, replications, seed) for name, each in _PROBLEMS.items()}
    chunks = []
    for name, design in designs.items():
        with design.problem.started(seed) as env:
            chunks += design.chunks(name.lower(), cost=env.get_wrapper_attr("horizon"))
    results = run_chunks(chunks, "Searching", folder, workers, scheduler)
    studies = {name: design.collect(name.lower(), results) for name, design in designs.items()}
    check = theory.simulate(max(10 * replications, 2000), seed)

    optima = [_stated_optimum(name, design) for name, design in designs.items()]
    claims = [*optima, *papers_claims(studies), *theory.claims(check)]
    reports = {
        "claims": _verdicts(claims),
        "pcs": _last_checkpoint(studies, "pcs", ".3f"),
        "mape": _last_checkpoint(studies, "mape", ".2f"),
    }
    out = Path(folder)
    for name, table in reports.items():
        write_atomically(out / f"{name}.md", table + "\n")
    records = [{"problem": name, **row} for name in studies for row in tidy_records(studies[name])]
    write_atomically(out / "curves.csv", comma_separated(records))
    write_atomically(out / "theory.csv", comma_separated(theory.tidy_records(check)))
    _draw(studies, out)
    figures.save_figure(theory.plot(check), out / "theory.png")

    tally = Counter(_AGREES[finding.verdict].lower() for *_, finding in claims)
    return "\n\n".join(
        [
            f"PCS at {_PATHS:,} paths, with 95% intervals\n\n{reports['pcs']}",
            f"MAPE of the local variance at {_PATHS:,} paths, in percent\n\n{reports['mape']}",
            reports["claims"],
            f"Of the paper's {len(claims)} claims: "
            + ", ".join(f"{word} {count}" for word, count in sorted(tally.items()))
            + '. "Too close" means that the 95% intervals cannot tell.',
        ]
    )


def _design(problem: _PapersProblem, replications: int, seed: int) -> Design:
    """The paper needs more replications to tell its own procedures apart; ours does not."""
    design = Design.of(problem.env_id, None, _PATHS, replications, seed)
    papers = dict.fromkeys(PROCEDURES, replications * problem.replication_factor)
    return replace(design, replications=papers | {OURS: replications})


def _stated_optimum(name: str, design: Design) -> tuple[str, str, Finding]:
    stated = _PROBLEMS[name]
    with design.problem.started(design.seed) as env:
        exact = solve(env)
    decimals = len(stated.stated_q.partition(".")[2])
    same = (exact.action, f"{exact.value:.{decimals}f}") == (stated.stated_action, stated.stated_q)
    return (
        name,
        f"The optimal action is {stated.stated_action}, with Q = {stated.stated_q}",
        exactly(same, f"action {exact.action}, Q = {exact.value:.4f}"),
    )


def _verdicts(rows: Iterable[tuple[str, str, Finding]]) -> str:
    order = {name: place for place, name in enumerate(_PROBLEMS)}
    return tables.markdown(
        [
            {
                "Problem": name,
                "Verdict": _AGREES[found.verdict],
                "The paper says": text,
                "Measured": found.text,
            }
            for name, text, found in sorted(rows, key=lambda row: order.get(row[0], len(order)))
        ]
    )


def _last_checkpoint(studies: Mapping[str, Study], measure: str, style: str) -> str:
    rows = [{"Procedure": procedure} for procedure in PROCEDURES]
    for name, study in studies.items():
        for row in rows:
            curve = getattr(study, measure)(row["Procedure"])
            row[name] = tables.with_interval(curve._make(part[-1] for part in curve), style)
    return tables.markdown(rows)


def _draw(studies: Mapping[str, Study], folder: Path) -> None:
    headline, panels = figures.new_figure(len(studies), width=12, height=3.6)
    for (name, study), panel in zip(studies.items(), panels, strict=True):
        papers, ours = len(study.correct["OCBA"]), len(study.correct[OURS])
        size = f"{papers:,} replications" + ("" if ours == papers else f", {ours:,} of ours")
        for measure in ("pcs", "mape"):
            figure = study.plot(measure)
            figure.axes[0].set_title(f"{name} ({size}; 95% bands)")
            figures.save_figure(figure, folder / f"{name.lower()}-{measure}.png")
        draw_curves(panel, study, "pcs")
        panel.set_title(name)
        panel.set_xticks([0, _PATHS // 2, _PATHS])
        panel.label_outer()
    figures.legend_below(headline, columns=len(PROCEDURES))
    figures.save_figure(headline, folder / "pcs.png")
