"""Choosing what a shared network reads, from a sample of states."""

import numpy as np

from gym_mctsvar.common.arrays import Integers, Matrix
from gym_mctsvar.learners import inputs as flat
from gym_mctsvar.learners.settings import INPUTS
from gym_mctsvar.policies.entities import Entities, Placement
from gym_mctsvar.policies.layout import Layout
from gym_mctsvar.policies.shared.inputs import SharedInputs, tables_of
from gym_mctsvar.policies.shared.kernels import CENTRE, SCALE

_MOST_ROWS = 2**15  # That set a field's scale.


def fit_inputs(
    entities: Entities, observations: Matrix, left: Integers, length: int, labels: Integers
) -> SharedInputs:
    """Each field has one scale for all entities. Places that stand empty have no say in it."""
    overall = entities.overall
    rest = flat.fit_inputs(observations[:, overall], left, length, labels[overall])
    some = observations[:: 1 + len(observations) * entities.count // _MOST_ROWS]
    tables = np.nan_to_num(tables_of(entities, some), posinf=0, neginf=0)
    counts = tables[:, :, list(entities.counters)].max(axis=2, initial=not entities.counters)
    values = tables[counts > 0] if counts.any() else tables[:, 0]
    knee = np.abs(values).mean(axis=0) / 8
    knee[knee == 0] = 1.0
    logged = np.copysign(np.log1p(np.abs(values) / knee), values)
    (centre, scale), (log_centre, log_scale) = map(_standard, (values, logged))
    two_valued = ((values == values.min(axis=0)) | (values == values.max(axis=0))).all(axis=0)
    centre[list(entities.counters)], scale[list(entities.counters)] = 1.0, 1.0
    fields = np.column_stack([centre, scale, knee, log_centre, log_scale * ~two_valued])
    return SharedInputs(entities, rest, fields, max(float(counts.sum(axis=1).mean()), 1.0))


def _standard(values: Matrix) -> tuple[Matrix, Matrix]:
    centre, spread = flat.centre_and_spread(values)
    varies = spread > 1e-9 * np.abs(centre)
    return centre, varies / np.where(varies, spread, 1.0)


def is_stale(old: SharedInputs, new: SharedInputs) -> bool:
    """Whether a network had better start again on the new inputs."""
    then, now = old.fields[:, SCALE], new.fields[:, SCALE]
    shifts = np.abs(old.fields[:, CENTRE] - new.fields[:, CENTRE]) * now / 2
    out = (
        (then > INPUTS.stale * now) | (now > INPUTS.stale * then) | (shifts > np.log(INPUTS.stale))
    )
    return bool((out & (now > 0)).any()) or flat.is_stale(old.overall, new.overall)


def is_scored(entities: Entities, layout: Layout) -> bool:
    """Whether each option should have a score. Many options of an entity are a quantity."""
    owned = {size for size, owner in zip(layout.sizes, entities.action, strict=False) if owner >= 0}
    few = max(owned, default=0) <= 5 and (bool(owned) or layout.listed)
    return entities.picks or (layout.discrete and few)


def common_scale(scale: Matrix, outputs: Placement, count: int) -> Matrix:
    """From a scale for each component, the mean for each of an entity's, and then the others'."""
    slots = outputs.slots(count)
    return np.array([np.bincount(slots, row) / np.bincount(slots) for row in scale])
