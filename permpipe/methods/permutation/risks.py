"""A difference of two risks: its score test against any value, and the interval that inverts it.

The score divides by the variance at the risks that are likeliest given that value. For two arms
it is Miettinen and Nurminen's (1985), and for pairs Tango's (1998). The last axis is the features.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from permpipe.design.blocks import Blocks
from permpipe.engine.arrays import Flags, Floats

_HALVINGS = 42


@dataclass(frozen=True, eq=False)
class TwoArms:
    """Both are (arm, stratum, feature), the reference first. Strata have Mantel and Haenszel's
    weights, which give the linear model's effect."""

    events: Floats
    sizes: Floats

    @classmethod
    def of(cls, events: Floats, treated: Flags, blocks: Blocks) -> "TwoArms":
        """`events` is (samples, features), of 0, 1 and NaN."""
        arms = ~treated[:, None], treated[:, None]
        found = (events == 1, ~np.isnan(events))
        return cls(
            *(np.array([blocks.sums((x & arm).astype(float)) for arm in arms]) for x in found)
        )

    @cached_property
    def _weights(self) -> Floats:
        weights = self.sizes.prod(axis=0) / np.maximum(self.sizes.sum(axis=0), 1)
        return np.asarray(weights / np.where(weights.any(axis=0), weights.sum(axis=0), np.nan))

    @cached_property
    def _shares(self) -> Floats:
        return np.asarray(self.events / np.maximum(self.sizes, 1))

    @cached_property
    def effect(self) -> Floats:
        return np.asarray((self._weights * (self._shares[1] - self._shares[0])).sum(axis=0))

    def variance(self, difference: Floats) -> Floats:
        sizes = np.maximum(self.sizes, 1)
        risks, total = _likeliest(self._shares, sizes, difference), sizes.sum(axis=0)
        each = (risks * (1 - risks) / sizes).sum(axis=0) * total / (total - 1)
        return np.asarray((self._weights**2 * each).sum(axis=0))

    @property
    def strata(self) -> int:
        return self.sizes.shape[1]

    def redrawn(self, feature: int, difference: Floats, uniforms: Floats) -> "TwoArms":
        """Trials like one feature's, at that difference. `uniforms` is (2, strata, trials).

        All strata get the same two risks. A small stratum's own are too near 0 or 1, and would
        make the null too narrow.
        """
        sizes, weights = self.sizes[..., feature], self._weights[:, feature]
        risks = _likeliest(self._shares[..., feature] @ weights, sizes @ (weights > 0), difference)
        events = [_binomials(*arm) for arm in zip(uniforms, sizes, risks, strict=True)]
        return TwoArms(np.array(events), sizes[..., None])


@dataclass(frozen=True, eq=False)
class Pairs:
    """The pairs with the event in the treated member alone, in the other alone, and all."""

    gains: Floats
    losses: Floats
    sizes: Floats
    strata = 1

    @classmethod
    def of(cls, differences: Floats) -> "Pairs":
        """From (pairs, features), of 1, 0, −1 and NaN."""
        sizes = (~np.isnan(differences)).sum(axis=0)
        gains, losses = ((differences == x).sum(axis=0) * 1.0 for x in (1, -1))
        return cls(gains, losses, np.where(sizes > 0, sizes, np.nan))

    @cached_property
    def effect(self) -> Floats:
        return (self.gains - self.losses) / self.sizes

    def _discordant(self, difference: Floats) -> Floats:
        """The likeliest chance that a pair's members differ."""
        seen = (self.gains + self.losses) / self.sizes
        half = (seen + self.effect * difference) / 2
        square = half**2 - difference * (self.effect - difference * (1 - seen))
        return np.asarray(np.clip(half + np.sqrt(np.maximum(square, 0)), np.abs(difference), 1))

    def variance(self, difference: Floats) -> Floats:
        return (self._discordant(difference) - difference**2) / self.sizes

    def redrawn(self, feature: int, difference: Floats, uniforms: Floats) -> "Pairs":
        own = Pairs(self.gains[[feature]], self.losses[[feature]], self.sizes[[feature]])
        chance = own._discordant(difference)[0]
        differing = _binomials(uniforms[0], own.sizes, chance)[0]
        gains = _binomials(uniforms[1, 0], differing, (1 + float(difference) / chance) / 2)
        return Pairs(gains, differing - gains, own.sizes)


Counts = TwoArms | Pairs


def score(counts: Counts, difference: Floats) -> Floats:
    """The z of the effect's distance from `difference`."""
    error = np.sqrt(np.maximum(counts.variance(difference), 1e-300))
    return np.asarray((counts.effect - difference) / error)


def score_interval(counts: Counts, confidence: float) -> tuple[Floats, Floats]:
    z, limits = special.ndtri((1 + confidence) / 2), []
    for end in -1.0, 1.0:
        inside, outside = counts.effect, np.where(np.isnan(counts.effect), np.nan, end)
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            rejected = -end * score(counts, middle) > z
            inside, outside = np.where(rejected, [inside, middle], [middle, outside])
        limits.append(outside)
    return limits[0], limits[1]


def _likeliest(shares: Floats, sizes: Floats, difference: Floats) -> Floats:
    """Both arms' risks, given their difference: a cubic's root (Farrington and Manning 1990)."""
    (other, own), ratio = shares, sizes[0] / sizes[1]
    a = 1 + ratio
    b = -(a + own + ratio * other + difference * (ratio + 2)) / (3 * a)
    c = (difference**2 + difference * (2 * own + a) + own + ratio * other) / (3 * a)
    v = b * b * b - 1.5 * b * c - own * difference * (1 + difference) / (2 * a)
    u = np.copysign(np.sqrt(np.maximum(b * b - c, 1e-100)), v)
    risk = 2 * u * np.cos((np.pi + np.arccos(np.minimum(v / (u * u * u), 1))) / 3) - b
    risk = np.clip(risk, np.maximum(difference, 0), np.minimum(1 + difference, 1))
    return np.clip([risk - difference, risk], 0, 1)


def _binomials(uniforms: Floats, sizes: Floats, chance: float) -> Floats:
    """By inversion. `sizes` go with the first axis of `uniforms`."""
    out = np.empty(uniforms.shape)
    for size in np.unique(sizes):
        own = sizes == size
        out[own] = np.searchsorted(_cumulative(int(size), float(chance)), uniforms[own])
    return out


@lru_cache(1024)
def _cumulative(size: int, chance: float) -> Floats:
    return np.asarray(special.bdtr(np.arange(size), size, chance))
