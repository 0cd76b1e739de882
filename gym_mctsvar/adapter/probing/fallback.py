"""What to give up when an audit fails: one guess at a time, the likeliest culprit first."""

import warnings
from typing import Any

from gym_mctsvar.adapter.episodes.episode import Knowledge
from gym_mctsvar.adapter.probing.audit import Fault
from gym_mctsvar.adapter.probing.capture import Capture
from gym_mctsvar.adapter.snapshots.replica import MOST_CAUTION
from gym_mctsvar.adapter.snapshots.stand_ins import ADVICE
from gym_mctsvar.errors import PlanningError, PlanningWarning

_SLOWER = "The planner copies and compares its attributes instead, which may be slower."
_FALSE_KEY = "Two states"


def warn_of(note: str) -> None:
    """A fault of the user's own key calls for a warning. One of our guesses needs only its note."""
    if note.startswith(_FALSE_KEY):
        warnings.warn(note, PlanningWarning, stacklevel=2)


def fall_back(fault: Fault, known: Knowledge, capture: Capture, base: Any) -> None:
    """Have ``known`` do without whatever may have caused the fault.

    Raises:
        PlanningError: If nothing is left to do without.
    """
    name, only_by_protocol = capture.blueprint.name, capture.blueprint.attributes.shares_uncopyable
    if fault is Fault.COPY and capture.outside.closures:
        capture.outside.claim_closures()
        known.distrust("closures", f"{name} seems to keep state in a closure, which is put back.")
    elif fault is Fault.KEY and known.own_key(base) is not None:
        what = "state_key (or stationary)" if getattr(base, "stationary", False) else "state_key"
        note = (
            f"{_FALSE_KEY} of {name} with equal keys behaved differently, so the planner ignores "
            f"{what}. Make the key cover all that decides later rewards."
        )
        known.distrust("state_key", note)
        warn_of(note)
    elif known.layout.saved is not None and only_by_protocol:
        raise PlanningError(
            f"{name}.get_state and set_state do not bring a copy back exactly. They must cover all "
            "that step changes, except generators."
        )
    elif known.layout.saved is not None:
        note = f"{name}.get_state and set_state do not cover just its state, and go unused."
        known.distrust("get_state", f"{note} {_SLOWER}")
    elif known.layout.caution < MOST_CAUTION:
        known.take_more_care(
            f"A quick copy of {name} failed a check against a plain one. {_SLOWER}"
        )
    else:
        raise PlanningError(
            f"{name} did not repeat itself when a copy was given the same random numbers. It keeps "
            "state where no copy reaches (in a library, a file or another process), or draws from "
            "a source that cannot be replaced. Keep state on self and draw from self.np_random, or "
            f"else: {ADVICE}"
        )
