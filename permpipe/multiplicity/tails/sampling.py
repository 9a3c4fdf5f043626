"""One row's p by importance sampling from exponentially tilted rearrangements (Siegmund 1976).

The tilts point in several directions, each just strong enough that a third of its draws reach the
observed score. Every draw is weighted by its own probability, and the tilts share it by Veach and
Guibas's (1995) balance heuristic, so the estimate is unbiased whatever the tilts are.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from permpipe.engine.arrays import Flags, Floats, Integers
from permpipe.multiplicity.tails import kernel
from permpipe.multiplicity.tails.tilt import Tilt, classes_of

AIM, WORST = 0.06, 0.1  # standard errors, as shares of p: to stop at, and to accept
_DIRECTIONS, _FINE_DIRECTIONS = 16, 48  # in the plane of two sums
_TRIAL, _LONG_TRIAL, _BATCH, _MOST_BATCHES = 15, 200, 1024, 48  # draws
_NEGLIGIBLE = 9.0  # a tilt whose divergence is so far above the least adds e⁻⁹ as much
_CRAMPED = 4.0  # items with a choice; with fewer, a tilt is near the edge of the support
_STRONGEST = 1e7
_CELLS = 2**20


class _Fitted(NamedTuple):
    """Of some tilts."""

    chances: Floats
    turns: Integers
    divergence: Floats  # Kullback and Leibler's, from the uniform
    log_mass: Floats  # about log E exp(θ · sums)


class _Dealer:
    """A `Tilt` laid out for the kernels, with its sums made uncorrelated and of variance 1."""

    def __init__(self, tilt: Tilt, limit: float, key: np.uint64) -> None:
        self._scores, self._limit, self._key, self._drawn = tilt.scores, limit, key, 0
        self._free = tilt.slots is None
        strata = np.unique(tilt.strata, return_inverse=True)[1]
        self._order = np.argsort(strata, kind="stable").astype(np.int32)
        self._strata, counts = strata[self._order], np.bincount(strata)
        self._edges, items = np.r_[0, np.cumsum(counts)], tilt.items[self._order]
        if tilt.slots is None:
            self._sizes = np.ones((len(counts), 2))
            classes = np.array([[1.0], [-1.0]]) * np.ones(items.shape[1])
            covariance = items.T @ items
        else:
            codes = classes_of(tilt.slots)
            self._places = np.argsort(np.lexsort((codes, strata)))
            members = np.eye(codes.max() + 1)[codes[self._order]]
            self._sizes = np.add.reduceat(members, self._edges[:-1])
            classes = members.T @ tilt.slots[self._order] / members.sum(axis=0)[:, None]
            items = self._centred(items)
            of_items, of_slots = (
                np.add.reduceat(x[:, :, None] * x[:, None], self._edges[:-1])
                for x in (items, self._centred(members @ classes))
            )
            covariance = (of_items * of_slots).T @ (1 / np.maximum(counts - 1, 1))
        self._items, self._classes = np.zeros((len(items), 2)), np.zeros((len(classes), 2))
        self._items[:, : items.shape[1]], self._classes[:, : items.shape[1]] = items, classes
        self.covariance = covariance
        self.directions = _directions(covariance, _FINE_DIRECTIONS if tilt.fine else _DIRECTIONS)
        self._shares = self._sizes / self._sizes.sum(axis=1, keepdims=True)
        self._log_shares = np.log(np.maximum(self._shares, 1e-300))

    def _centred(self, x: Floats) -> Floats:
        means = np.add.reduceat(x, self._edges[:-1]) / np.diff(self._edges)[:, None]
        return np.asarray(x - means[self._strata])

    def no_offsets(self) -> Floats:
        return np.zeros((len(self.directions), *self._sizes.shape))

    def fitted(self, thetas: Floats, offsets: Floats) -> _Fitted:
        """`offsets` are a first guess, and are improved in place."""
        logits = (self._items * thetas[:, None]) @ self._classes.T
        start, chances = offsets + self._log_shares, np.empty(logits.shape)
        spare = np.empty((len(self._classes) + 1,) * 2)
        kernel.fit(logits, self._edges, self._sizes, self._free, start, chances, spare)
        offsets[:] = start - self._log_shares
        divergence = special.rel_entr(chances, self._shares[self._strata]).sum(axis=(1, 2))
        # The items that have least choice go first, so that the last can make up the sizes.
        doubt = np.round(1 - (chances * chances).sum(axis=2), 6)
        turns = np.argsort(2 * self._strata + doubt, axis=1, kind="stable")
        return _Fitted(chances, turns, divergence, (chances * logits).sum(axis=(1, 2)) - divergence)

    def draw(self, tilts: _Fitted, counts: Integers) -> tuple[Flags, Floats]:
        """Whether each draw reached the limit; and its log weight and sums."""
        size, total = len(self._items), counts.sum()
        dealt, out = np.zeros((total, size), np.int32), np.empty((total, 3))
        layout = self._items, self._classes, self._edges, self._sizes, self._free
        spare = np.empty((size + 3, len(self._classes)))
        kernel.deal(self._key, self._drawn, counts, *tilts[:2], *layout, spare, dealt, out)
        self._drawn += total
        reached, step = np.empty(total, bool), max(64, _CELLS // size)
        for first in range(0, total, step):
            own = dealt[first : first + step]
            if self._free:
                drawn = own.take(np.argsort(self._order), axis=1).astype(float)
            else:
                drawn = own.take(self._places, axis=1)
                drawn = self._order.take(drawn) if len(self._sizes) > 1 else drawn
            reached[first : first + step] = self._scores(drawn) >= self._limit
        return reached, out


def _directions(covariance: Floats, count: int) -> Floats:
    """(direction, 2): tilts that move the sums by one standard deviation."""
    if not (variance := covariance[0, 0]) > 0:
        return np.empty((0, 2))
    first, slope = np.array([variance**-0.5, 0]), covariance[0, -1] / variance
    left = covariance[-1, -1] - slope * covariance[0, -1]
    if left <= 1e-10 * covariance[-1, -1] or covariance[-1, -1] < 1e-20 * variance:
        return np.array([first, -first])
    angles = 2 * np.pi * np.arange(count)[:, None] / count
    return np.asarray(np.cos(angles) * first + np.sin(angles) * [-slope, 1] / np.sqrt(left))


def _search(dealer: _Dealer, trial: int) -> tuple[Floats, Floats]:
    """The tilts worth drawing from, by doubling and then bisection; and their offsets."""
    count, offsets = len(dealer.directions), dealer.no_offsets()
    low, high, strength = np.full(count, 0.5), np.full(count, np.inf), np.full(count, 4.0)
    chosen, kept, most_hits = np.zeros(count), dealer.no_offsets(), np.zeros(count)
    divergence, active = np.full(count, np.inf), np.arange(count)
    while len(active):
        own, tried = offsets[active], strength[active]
        tilts = dealer.fitted(dealer.directions[active] * tried[:, None], own)
        hits = dealer.draw(tilts, np.full(len(active), trial))[0].reshape(-1, trial).sum(axis=1)
        enough = hits >= trial / 3
        # A direction that never has enough may still hold a share of p, so its best try is kept.
        better = enough | (hits > most_hits[active])
        at = active[better]
        chosen[at], kept[at], most_hits[at] = tried[better], own[better], hits[better]
        divergence[at] = tilts.divergence[better]
        high[active[enough]], low[active[~enough]] = tried[enough], tried[~enough]
        rising = np.minimum(low * np.maximum(2, np.sqrt(low) / 2), 16 * low)
        strength = np.where(np.isinf(high), rising, np.sqrt(low * high))
        offsets[active] = own * (strength[active] / tried)[:, None, None]
        least = divergence[np.isfinite(high)].min(initial=np.inf)
        hopeless = ~enough & (tilts.divergence > least + _NEGLIGIBLE)
        active = active[~hopeless & ((high > 1.1 * low) & (strength < _STRONGEST))[active]]
    used = np.isfinite(divergence) & (divergence <= divergence.min(initial=np.inf) + _NEGLIGIBLE)
    return (dealer.directions * chosen[:, None])[used], kept[used]


def _is_cramped(tilts: _Fitted) -> bool:
    if not len(tilts.chances):
        return True
    chances = tilts.chances[tilts.divergence.argmin()]
    return bool((1 - (chances * chances).sum(axis=1)).sum() < _CRAMPED)


def _safeguards(tilts: _Fitted, directions: int) -> tuple[list[float], list[float], int]:
    """Weaker copies of the tilts find what lies beside their reach: the copies' strengths, their
    shares of the draws, and the fewest batches. One sum over two classes hides nothing."""
    if directions == tilts.chances.shape[2] == 2:
        return [1], [1], 1
    if not _is_cramped(tilts):
        return [1, 0.6], [0.7, 0.3], 2
    return [1, 0.65, 0.4, 0.25], [0.25] * 4, 16


def sampled_p(tilt: Tilt, limit: float, key: np.uint64) -> float:
    """The share of rearrangements that score `limit` or more; NaN if it cannot be told well."""
    dealer = _Dealer(tilt, limit, key)
    thetas, offsets = _search(dealer, _TRIAL)
    tilts = dealer.fitted(thetas, offsets)
    # Near the edge the extreme rearrangements lie in islands, which few draws can overlook.
    if len(dealer.directions) > 2 == tilts.chances.shape[2] and _is_cramped(tilts):
        dealer.directions = _directions(dealer.covariance, _FINE_DIRECTIONS)
        thetas, offsets = _search(dealer, _LONG_TRIAL)
        tilts = dealer.fitted(thetas, offsets)
    if not len(thetas):
        return np.nan
    shares = special.softmax(-tilts.divergence / 2)
    strengths, parts, fewest = _safeguards(tilts, len(dealer.directions))
    if len(strengths) > 1:
        thetas, offsets = (np.concatenate([s * x for s in strengths]) for x in (thetas, offsets))
        tilts, shares = dealer.fitted(thetas, offsets), np.outer(parts, shares).ravel()
    counts = np.maximum(np.round(_BATCH * shares).astype(np.int64), _TRIAL)
    most = max(_MOST_BATCHES, 12 * fewest)
    source, logs = np.repeat(np.arange(len(counts)), counts), np.empty(0)
    for batch in range(1, most + 1):
        reached, out = dealer.draw(tilts, counts)
        own, out = source[reached], out[reached]
        claims = out[:, 1:] @ thetas.T - tilts.log_mass + np.log(counts)
        claims -= claims.max(axis=1, keepdims=True)
        share = claims[np.arange(len(own)), own] - np.log(np.exp(claims).sum(axis=1))
        logs = np.r_[logs, out[:, 0] + share - np.log(counts[own])]
        if not len(logs):
            return np.nan
        weights = np.exp(logs - logs.max())
        variance = weights @ weights / weights.sum() ** 2 - 1 / (batch * len(source))
        out_of_reach = batch >= 8 and variance * batch > 2 * WORST**2 * most
        if (variance <= AIM**2 and batch >= fewest) or out_of_reach:
            break
    p = max(np.exp(logs.max()) * weights.sum() / batch, np.finfo(float).tiny)
    return float(p) if variance <= WORST**2 else np.nan
