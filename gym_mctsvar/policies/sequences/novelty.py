"""Looking for a goal that random play never finds, by going where nothing has been."""

from dataclasses import dataclass

import numpy as np

from gym_mctsvar.common.arrays import Singles, Vector
from gym_mctsvar.scenarios.racing.candidates import anywhere
from gym_mctsvar.scenarios.samplers.sampler import Actor, Sampler, States

_TRIAL_STEPS = 24  # Of each path that tests whether rewards tell states apart.
_MOST_BRANCHES = 8
_HOLD = 3  # Steps of one choice, where observations are continuous: one step hardly moves them.
_FIRST_WIDTH, _WIDEST = 4, 256
_MOST_REMEMBERED = 2048  # Observations, which bounds the time that a layer takes.


@dataclass
class Novelty:
    """A beam search that keeps the states whose observations are furthest from all met so far.

    All states of a layer have taken as many steps, so the first route to a goal is a short one.

    Attributes:
        sparse: Whether rewards give no lead; None until that has been tested.
        ordinary: The most that a step pays where nothing happens.
        failures: Decisions in a row in which it has found nothing better.
        width: Of the next beam. Each is twice as wide as the last that was finished.
    """

    sparse: bool | None = None
    ordinary: float = -np.inf
    failures: int = 0
    width: int = _FIRST_WIDTH

    def is_due(self, sampler: Sampler, horizon: int) -> bool:
        """Ever more rarely while it fails."""
        if self.sparse is None and horizon > 1:
            self.sparse = self._gives_no_lead(sampler, min(horizon, _TRIAL_STEPS))
        return bool(self.sparse) and sampler.rng.random() < 2.0 ** (1 - self.failures)

    def search(self, sampler: Sampler, usual: Vector) -> Vector | None:
        """The choices of the best route; None unless it pays more than the ``usual`` rewards."""
        best, gain, depth = None, 0.0, len(usual)
        while sampler.spare() and self.width <= _WIDEST:
            route, found, ended = _beam(sampler, usual, self.ordinary, depth, self.width)
            if found > gain:
                best, gain = route, found
                depth = len(route) if ended else depth
            self.width *= 2 if sampler.spare() else 1
        self.width = max(min(self.width, _WIDEST) // 2, _FIRST_WIDTH)
        self.failures = self.failures + 1 if best is None else 0
        return best

    def _gives_no_lead(self, sampler: Sampler, steps: int) -> bool | None:
        """Whether each constant choice is paid the same at every step; None if there is no room."""
        start, layout = sampler.starts[0], sampler.layout
        if sampler.spare() < 8 * steps or not layout.labels or sampler.replays:
            return None
        for choice in np.unique(np.vstack([layout.origin, _branches(sampler, start)[:3]]), axis=0):
            rewards, end = sampler.follow(start, np.tile(choice, (steps, 1)))
            if len(rewards) < steps or np.ptp(rewards) or (not len(end) and steps < start.left[0]):
                return False
            self.ordinary = max(self.ordinary, rewards[0])
        return True


def _branches(sampler: Sampler, state: States) -> Vector:
    """All feasible choices if they are few; else the two extremes, and some from anywhere."""
    layout = sampler.layout
    if layout.count <= _MOST_BRANCHES:
        return layout.every[layout.allows(state.masks, layout.every[None])[0]]
    count = min(len(layout.sizes) + 4 * layout.discrete, _MOST_BRANCHES - 2)
    drawn = anywhere(layout, state.masks, count, sampler.rng)[0]
    return layout.snapped(np.vstack([layout.centre + np.outer([-1, 1], layout.spread), drawn]))


def _beam(
    sampler: Sampler, usual: Vector, ordinary: float, depth: int, width: int
) -> tuple[Vector, float, bool]:
    """The best route, its gain over the usual rewards, and whether it ends the episode."""
    start, nothing = sampler.starts[0], np.zeros((0, len(sampler.layout.sizes)))
    beam: list[tuple[States, Vector, float]] = [(start, nothing, 0.0)]
    seen = np.nan_to_num(start.observations)
    discounts = sampler.gamma ** np.arange(len(usual))
    paid = np.append(0.0, np.cumsum(usual * discounts))
    # After a route that does not end, the usual plan's own goal may be out of reach.
    later = np.minimum(paid[-1] - paid, ordinary * np.append(discounts[::-1].cumsum()[::-1], 0.0))
    best, taken = (nothing, 0.0, False), 0
    while beam and taken < depth:
        hold = min(1 if (seen == seen.round()).all() else _HOLD, depth - taken)
        children = []
        for state, route, worth in beam:
            for choice in _branches(sampler, state):
                rewards, end = sampler.follow(state, np.tile(choice, (hold, 1)))
                if not sampler.spare():
                    return best
                longer = np.vstack([route, np.tile(choice, (len(rewards), 1))])
                total = worth + float(rewards @ discounts[taken : taken + len(rewards)])
                gain = total + later[len(longer)] * len(end) - paid[-1]
                remarkable = rewards.max() > ordinary or (not len(end) and len(longer) < depth)
                if remarkable and gain > best[1] and not np.isclose(total, total - gain):
                    best = (longer, gain, not len(end))
                children += [(end, longer, total)] * len(end)
        if best[2] or not children:
            break
        shown = np.nan_to_num(np.vstack([child[0].observations for child in children]))
        kept = _newest(shown, seen, width)
        beam, taken = [children[i] for i in kept], taken + hold
        seen = np.vstack([seen, shown[kept]])
        seen = seen[:: 1 + len(seen) // _MOST_REMEMBERED]
    return best


def _newest(shown: Singles, seen: Singles, count: int) -> list[int]:
    """Rows of ``shown``, each as far as can be from ``seen`` and from those picked before it."""
    both = np.vstack([shown, seen]).astype(float)
    both = (both - both.mean(axis=0)) / np.maximum(np.ptp(both, axis=0), 1e-30)
    new, squares = both[: len(shown)], (both**2).sum(axis=1)
    apart = squares[: len(new), None] + squares - 2 * new @ both.T
    nearest, picked = apart[:, len(new) :].min(axis=1), list[int]()
    # Where observations hide part of the state, a beam must get past a layer that shows no news.
    while len(picked) < min(count, len(new)) and (nearest.max() > 1e-12 or not picked):
        picked.append(pick := int(nearest.argmax()))
        nearest = np.minimum(nearest, apart[:, pick])
    return picked


def usual_rewards(sampler: Sampler, actor: Actor, opening: Vector | None, steps: int) -> Vector:
    """By step, what the present plan is paid in one scenario; NaN first if that did not fit."""
    openings = None if opening is None else opening[None]
    return sampler.play(sampler.starts[0], actor, sampler.salt(), range(1), steps, openings)[0, 0]
