"""`adjust_within: term` for the adjustments by the joint null: each term's from its own null."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from permpipe.engine.arrays import Integers
from permpipe.engine.problem import Counts
from permpipe.engine.sweeps import Sweep
from permpipe.engine.tally import in_pieces
from permpipe.methods.joint.options import JointOptions
from permpipe.methods.joint.tallies import Tallies
from permpipe.multiplicity.null import Null
from permpipe.multiplicity.uses.base import OWN, Output
from permpipe.multiplicity.uses.own_p import OwnP


class TermAdjustments:
    """Of one term, whose `null` has the `rows` of the whole. Its counts are kept under `name`.

    They come from shards if the term has the rearrangements of the whole, and else from `finish`.
    """

    def __init__(
        self, name: str, null: Null, rows: Integers, options: JointOptions, in_shards: bool
    ) -> None:
        self._prefix, self._null, self._rows = f"{name}: ", null, rows
        self._in_shards = in_shards and not null.drawn.rounds
        wanted = options.uses_within_terms().items()
        self._uses = [use(null, key, **use.settings(options)) for key, use in wanted]
        self._tally = Tallies(null, [OwnP(null, OWN), *self._uses])

    def tally(self, start: int, stop: int) -> Counts:
        counts = self._tally(start, stop) if self._in_shards else {}
        return {self._prefix + key: x for key, x in counts.items()}

    def _own(self, counts: Counts) -> Counts:
        start = self._prefix
        return {key.removeprefix(start): x for key, x in counts.items() if key.startswith(start)}

    def sweeps(self, counts: Counts) -> Iterator[Sweep]:
        for use in self._uses if self._in_shards else ():
            sweeps = use.sweeps(self._own(counts))
            yield from (replace(x, name=self._prefix + x.name) for x in sweeps)

    def finish(self, counts: Counts, out: Output, threads: int) -> None:
        counts, p = self._own(counts), out.columns["p"]
        if not self._in_shards and any(x.reads_counts for x in self._uses):
            counts = in_pieces(self._tally, 0, self._null.rearrangements.count, threads)
        own = Output({"p": p[self._rows]})
        for use in self._uses:
            use.finish(counts, own, threads)
        for family in own.info.get("bounds", ()):
            term = self._null.rows.labels["term"].iloc[0]
            out.info.setdefault("bounds", []).append(family | {"term": term})
        for name, column in own.columns.items():
            out.columns.setdefault(name, np.empty(len(p)))[self._rows] = column
