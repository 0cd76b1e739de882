"""Made-up patients and donors, by the generator of Saidman and others (2006).

Each entrant has a random key. Whatever is left to chance between two of them is a hash of their
keys, so that all policies meet the same luck whomever they have matched.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_mctsvar.common import checks
from gym_mctsvar.common.arrays import Flags, Matrix, Vector

BLOOD_TYPES = ("O", "A", "B", "AB")
"""A type's position has a bit for each of its antigens."""
ENTRANT = np.dtype(
    [
        ("key", np.uint64),
        ("number", np.int64),  # In order of arrival, from 1; 0 in a place that is free.
        ("altruist", bool),
        ("patient", np.int8),
        ("donor", np.int8),
        ("sensitisation", float),  # The chance that the patient rejects a donor of a fitting type.
        ("waited", np.int64),
    ]
)
HIGHLY_SENSITISED = 0.8
_TRIES = 24  # For each pair: one is all but sure to be incompatible.


def luck(first: Any, second: Any) -> Matrix:
    """Uniform numbers from two arrays of keys, by SplitMix64's finaliser."""
    mixed = np.asarray(first, np.uint64) * np.uint64(0x9E3779B97F4A7C15) + second
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return (mixed >> np.uint64(11)) / 2.0**53


def compatible(donors: Any, patients: Any) -> Flags:
    """By donor and patient."""
    fits = (donors["donor"][:, None] & ~patients["patient"]) == 0
    fits &= luck(donors["key"][:, None], patients["key"]) >= patients["sensitisation"]
    return fits & ~patients["altruist"] & (donors["number"][:, None] != patients["number"])


@dataclass(frozen=True)
class Population:
    """Those who seek a transplant. Only pairs that are incompatible join the pool.

    Attributes:
        blood_types: The shares of O, A, B and AB.
        sensitisation: Pairs of a patient's chance to reject a donor, and the share who have it.
        wife_share: Of the patients, those whose donor is their husband.
    """

    blood_types: Vector
    sensitisation: Matrix
    wife_share: float

    @classmethod
    def of(cls, blood_types: Any, sensitisation: Any, wife_share: Any) -> "Population":
        try:
            shares = np.array([blood_types[name] for name in BLOOD_TYPES], float)
            levels = np.array([(float(x), share) for x, share in sensitisation.items()], float)
            sound = all((x >= 0).all() and abs(x.sum() - 1) < 1e-3 for x in (shares, levels[:, 1]))
        except (TypeError, ValueError, LookupError, AttributeError):
            sound = False
        if not (sound and (levels[:, 0] >= 0).all() and (levels[:, 0] <= 1).all()):
            raise ValueError(
                "blood_types must map O, A, B and AB to shares, and sensitisation must map chances "
                "to shares. Each set of shares adds up to 1."
            )
        return cls(shares, levels, checks.real("wife_share", wife_share, 0, 1))

    def draw(self, pairs: int, altruists: int, rng: np.random.Generator) -> Any:
        count = pairs + altruists
        entrants, draws = np.zeros(count, ENTRANT), rng.random((5, count, _TRIES))
        patient, donor = self.blood_types.cumsum()[:-1].searchsorted(draws[:2])
        level = self.sensitisation[self.sensitisation[:-1, 1].cumsum().searchsorted(draws[2]), 0]
        # Pregnancy may have sensitised a wife to her husband.
        own = np.where(draws[3] < self.wife_share, 1 - 0.75 * (1 - level), level)
        joins = ((donor & ~patient) != 0) | (draws[4] < own)
        entrants["altruist"] = altruist = np.arange(count) >= pairs
        at = np.arange(count), joins.argmax(axis=1) * ~altruist
        entrants["donor"], entrants["key"] = donor[at], rng.integers(2**63, size=count)
        entrants["patient"], entrants["sensitisation"] = (
            patient[at] * ~altruist,
            level[at] * ~altruist,
        )
        return entrants
