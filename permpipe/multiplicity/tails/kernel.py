"""Dealing items to classes of slots, with chances in proportion to exp(θ · item · class).

`sizes` is (stratum, class): the slots there are. Items stand stratum by stratum, between `edges`.
With `free`, the two classes are signs and hold any number.
"""

import numpy as np
from numpy.typing import NDArray

from permpipe.engine.arrays import Floats, Integers
from permpipe.engine.draws import _GAMMA, _HALF, _LOW, _mix, _stream
from permpipe.engine.jit import inlined, kernel

_CLOSE = 0.02  # items, between a class's expected and true size
_LEAST = 1e-30  # chance of any class


@inlined
def _chances(logits: Floats, sizes: Floats, offsets: Floats, out: Floats) -> float:
    """Write each item's chances. The result is convex in `offsets`, and least where they fit."""
    loss = 0.0
    for k in range(len(sizes)):
        loss -= sizes[k] * offsets[k]
    for i in range(len(logits)):
        top, total = -np.inf, 0.0
        for k in range(len(sizes)):
            if sizes[k] > 0:
                top = max(top, logits[i, k] + offsets[k])
        for k in range(len(sizes)):
            out[i, k] = np.exp(logits[i, k] + offsets[k] - top) + _LEAST if sizes[k] > 0 else 0.0
            total += out[i, k]
        for k in range(len(sizes)):
            out[i, k] /= total
        loss += top + np.log(total)
    return loss


@inlined
def _newton_step(chances: Floats, sizes: Floats, reach: float, system: Floats) -> float:
    """Leave a step of about `reach` at most in the last column. The result is the worst misfit."""
    count, misfit = len(sizes), 0.0
    for k in range(count):
        for j in range(count):
            system[k, j] = 0.0
        system[k, count] = sizes[k]
    for i in range(len(chances)):
        for k in range(count):
            own = chances[i, k]
            system[k, count] -= own
            system[k, k] += own
            for j in range(count):
                system[k, j] -= own * chances[i, j]
    for k in range(count):
        misfit = max(misfit, abs(system[k, count]))
    for k in range(count):
        system[k, k] += misfit / reach + 1e-12
    for k in range(count):
        for row in range(count):
            factor = system[row, k] / system[k, k] if row != k else 0.0
            for j in range(k, count + 1):
                system[row, j] -= factor * system[k, j]
    for k in range(count):
        system[k, count] /= system[k, k]
    return misfit


@kernel
def fit(
    logits: Floats,
    edges: Integers,
    sizes: Floats,
    free: bool,
    offsets: Floats,
    chances: Floats,
    system: Floats,
) -> None:
    """For each tilt, move `offsets` (tilt, stratum, class) until the classes fill on average.

    `logits` and `chances` are (tilt, item, class). `system` is spare, (class + 1, class + 1).
    """
    count = sizes.shape[1]
    tried = system[count]
    for tilt in range(len(logits)):
        for s in range(len(sizes)):
            own, out = logits[tilt, edges[s] : edges[s + 1]], chances[tilt, edges[s] : edges[s + 1]]
            best, reach, loss = offsets[tilt, s], 4.0, np.inf
            for k in range(count):
                tried[k] = best[k]
            for _ in range(200):
                found = _chances(own, sizes[s], tried, out)
                if free:
                    break
                if found <= loss:
                    loss, reach = found, 2 * reach
                    for k in range(count):
                        best[k] = tried[k]
                    if _newton_step(out, sizes[s], reach, system) < _CLOSE:
                        break
                    for k in range(count):
                        tried[k] += system[k, count]
                else:
                    reach /= 4
                    for k in range(count):
                        tried[k] = best[k] + (tried[k] - best[k]) / 4


@kernel
def deal(
    key: np.uint64,
    first: int,
    counts: Integers,
    chances: Floats,
    turns: Integers,
    items: Floats,
    classes: Floats,
    edges: Integers,
    sizes: Floats,
    free: bool,
    work: Floats,
    dealt: NDArray,
    out: Floats,
) -> None:
    """Draw `counts[t]` rearrangements from each tilt t, whose items choose in the order `turns[t]`.

    An item's chances are scaled by each class's free slots over those expected to be free. A row
    of `dealt` gets the items class by class, shuffled within each, or with `free` their signs. A
    row of `out` gets the log of its uniform over its tilted probability, and its two sums.
    `work` is spare, (item + 3, class).
    """
    size, count, row = len(items), len(classes), 0
    left, running, starts = work[size], work[size + 1], work[size + 2]
    for tilt in range(len(counts)):
        for s in range(len(sizes)):
            for k in range(count):
                expected = 1e-300
                for i in range(edges[s + 1] - 1, edges[s] - 1, -1):
                    own = chances[tilt, turns[tilt, i], k]
                    expected += own
                    work[i, k] = own if free else own / expected
        for _ in range(counts[tilt]):
            state, weight, logged, one, two = _stream(key, first + row), 1.0, 0.0, 0.0, 0.0
            for s in range(len(sizes)):
                start = float(edges[s])
                for k in range(count):
                    left[k], starts[k] = sizes[s, k], start
                    start += sizes[s, k]
                for i in range(np.uint64(edges[s]), np.uint64(edges[s + 1])):
                    total, item = 0.0, np.uint64(turns[tilt, i])
                    for j in range(np.uint64(count)):
                        total += work[i, j] * left[j]
                        running[j] = total
                    state += _GAMMA
                    bits, c = _mix(state), np.uint64(0)
                    point = (np.int64(bits >> _HALF) + 0.5) * 2.0**-32 * total
                    for j in range(np.uint64(count - 1)):
                        c += np.uint64(running[j] < point)
                    weight *= total / (work[i, c] * (2 if free else edges[s + 1] - np.int64(i)))
                    if not 1e-100 < weight < 1e100:
                        weight, logged = 1.0, logged + np.log(weight)
                    one += items[item, 0] * classes[c, 0]
                    two += items[item, 1] * classes[c, 1]
                    if free:
                        dealt[row, item] = 1 - 2 * np.int64(c)
                        continue
                    base, held = np.uint64(starts[c]), np.uint64(sizes[s, c] - left[c])
                    partner = base + ((bits & _LOW) * (held + np.uint64(1)) >> _HALF)
                    dealt[row, base + held] = dealt[row, partner]
                    dealt[row, partner] = item
                    left[c] -= 1
            out[row, 0], out[row, 1], out[row, 2] = logged + np.log(weight), one, two
            row += 1
