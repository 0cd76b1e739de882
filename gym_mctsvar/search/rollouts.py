"""How a rollout picks its actions, where the user gives no policy.

Independent picks suit some problems. Where something must be kept in balance, taking the actions
in turn does far better, and where distance must be covered, keeping to one does. A rollout stands
in for the best policy, so a search tries each style and then favours the one that returns most.
"""

from typing import Any

from gym_mctsvar.search.kernel import kernel
from gym_mctsvar.search.records import header, step_at, style_at

STYLES = 3
INDEPENDENT, IN_TURN, PERSISTENT = range(STYLES)
_CHANCE_OF_PERSISTING = 0.8
_TRIALS = 3


def next_pick(style: int, pick: float, taken: int, count: int, rng: Any) -> float:
    """Where the next action stands among ``count``, from 0 to 1, given where the last one did."""
    if style == IN_TURN and taken % count:
        return (pick + 1.0 / count) % 1.0
    if style == PERSISTENT and rng.random() < _CHANCE_OF_PERSISTING:
        return pick
    return rng.random()


compiled_next_pick = kernel(next_pick)


@kernel
def judge_style(graph: int, value: float) -> None:
    """Credit the present style with the path's return, and choose the next rollout's."""
    head = header(graph)
    for depth in range(head.depth - 1, -1, -1):
        value = step_at(graph, depth).reward + head.gamma * value
    used = style_at(graph, head.style)
    used.count += 1.0
    used.mean += (value - used.mean) / used.count
    rarest = best = head.style
    total = 0.0
    for i in range(STYLES):
        style = style_at(graph, i)
        total += style.count
        rarest = i if style.count < style_at(graph, rarest).count else rarest
        best = i if style.mean > style_at(graph, best).mean else best
    fewest = style_at(graph, rarest).count
    tied = style_at(graph, best).mean == style_at(graph, rarest).mean
    head.style = rarest if tied or fewest < _TRIALS or 4.0 * fewest**2 < total else best
