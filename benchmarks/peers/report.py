"""The comparison as Markdown."""

from benchmarks.peers.measure import GOOD_PCS, OURS, PEERS
from gym_mctsvar.experiments.reporting.tables import markdown_rows


def report(results, effort):
    """``results[problem name][planner]`` is a ``Measurement``."""
    header = [
        "Planner",
        "Paths a CPU second",
        f"PCS at {effort.equal_paths:,} paths",
        f"CPU time to PCS {GOOD_PCS}",
        "Peak memory, MB (the search's share)",
    ]
    sections = [
        f"### {problem}\n\n" + markdown_rows(header, [_row(*each) for each in measured.items()])
        for problem, measured in results.items()
    ]
    compared = [
        [what, problem, f"{ratio:.2f}"]
        for problem, measured in results.items()
        for what, ratio in ratios(problem, measured)
    ]
    notes = (
        f"Speed is the median of {effort.speed_rounds} rounds in which the planners take turns at "
        f"searches of {effort.speed_paths:,} paths; "
        "memory is that of a new process after one such search. Each PCS is over "
        f"{effort.runs} searches. Budgets double until PCS reaches {GOOD_PCS} or "
        f"{effort.ladder_seconds:g} CPU seconds are spent; > marks the last budget that fell "
        "short. Ratios of time to PCS are lower bounds: the best peer's last budget that fell "
        "short, over our first that did not. Only the rows on the same Python dynamics are like "
        "for like."
    )
    table = markdown_rows(["Ratio", "Problem", "Measured"], compared)
    return "\n\n".join([*sections, "### Ratios", table, notes])


def ratios(problem, measured):
    """What is compared, and the ratio."""
    peers = [measured[peer] for peer in PEERS]
    ours = {key: measured[planner] for key, planner in OURS.items()}
    fastest = max(peer.paths_per_second for peer in peers)
    consistent, auto = ours["compiled", "consistent"], ours["compiled", "auto"]
    yield (
        "Paths a second: compiled `consistent` / fastest peer",
        consistent.paths_per_second / fastest,
    )
    yield (
        "Steps a second: compiled `auto` / compiled `consistent`",
        auto.steps_per_second / consistent.steps_per_second,
    )
    for method in ("consistent", "auto"):
        speed = ours["same Python dynamics", method].paths_per_second
        yield f"Paths a second: same dynamics `{method}` / fastest peer", speed / fastest
    if problem == "Inventory-1":
        best = min(peer.too_few.seconds if peer.too_few else 0 for peer in peers)
        enough = ours["same Python dynamics", "auto"].enough
        ratio = best / enough.seconds if enough else 0
        yield f"Time to PCS {GOOD_PCS}: best peer / same dynamics `auto`", ratio


def _row(planner, measurement):
    rung = measurement.enough or measurement.too_few
    bound = "" if measurement.enough else "> "
    return [
        planner.name,
        f"{float(f'{measurement.paths_per_second:.3g}'):,.0f}",
        f"{measurement.pcs:.2f}",
        f"{bound}{1000 * rung.seconds:,.1f} ms ({rung.paths:,} paths)" if rung else "not measured",
        f"{measurement.peak_mb:.0f} ({measurement.search_mb:.1f})",
    ]
