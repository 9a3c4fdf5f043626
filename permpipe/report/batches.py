"""The page across a dataset's batches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from permpipe.data.batches.drift import Drift
from permpipe.data.batches.limits import Limits
from permpipe.errors import counted, listing
from permpipe.figures.charts import Axis, Chart, across, boxes, line, points
from permpipe.figures.style import BLUE, GREEN, GREY, RED
from permpipe.notices import Notice, note, warning
from permpipe.report.blocks import Block, Charts, Components, Heading, Paragraph, SheetColumn, Table
from permpipe.report.page import Views
from permpipe.report.rendering import render
from permpipe.report.script import library, script
from permpipe.result import text_column

_MOST_TICKS, _MOST_CHARTS, _MOST_DOTS = 20, 12, 600
_MOST_COLUMNS = 10  # of the sheet, to colour by
_HOW_TO_READ = (
    "A large point is the median of a batch's samples. The dashed line is the baseline's usual "
    "value, and the shade is within the limits, which are wider for a small batch."
)
_MEANINGS = {
    "distance": "How far a sample's features lie from what the baseline's mean and principal "
    "components explain. A new reagent, protocol or platform raises it.",
    "noise": "The part of that distance which a batch's samples do not share. Degraded RNA and "
    "poor hybridisation raise it.",
    "spread": "From the 5th to the 95th percentile, before normalisation.",
    "missing": "Among the baseline's features, with those that the batch lacks.",
    "level": "Before normalisation.",
    "depth": "Over the features that were kept.",
}


@dataclass(frozen=True)
class Series:
    """`folders` has each batch's, also of those that could not be read, in order of arrival."""

    name: str
    drift: Drift
    folders: Mapping[str, str]
    wanted: int  # batches in the baseline, unless the config lists them
    absent: Sequence[str]  # batches that belong in it, and have not been read

    def table(self) -> pd.DataFrame:
        """`batches.parquet`."""
        table = self.drift.batch_table()
        read = pd.Index(list(self.folders)).isin(table.index)
        table = table.reindex(list(self.folders)).reset_index()
        table.insert(1, "dataset", list(self.folders.values()))
        table.insert(2, "state", np.where(read, "done", "failed"))
        flags = {x: table[x].eq(True) for x in ("flagged", "baseline")}
        table = table.assign(**flags, reason=text_column(table["reason"].tolist()))
        return table.astype({"samples": "Int64", "features": "Int64"})

    @property
    def is_provisional(self) -> bool:
        return len(self.drift.baseline) < self.wanted

    def _failed(self) -> list[str]:
        return [x for x in self.folders if x not in self.drift.profiles]

    def headline(self) -> str:
        flagged, failed = list(self.drift.reasons()), self._failed()
        text = (
            f"{len(flagged) or 'None'} of {counted(len(self.drift.profiles), 'batch', 'batches')}"
        )
        text += f" {'are' if flagged[1:] else 'is'} out of line"
        text += f": {listing(flagged[::-1], 5)}." if flagged else "."
        return f"{text} Could not be read: {listing(failed[::-1], 5)}." if failed else text

    def notices(self) -> list[Notice]:
        baseline, text = self.drift.baseline, ""
        if self.is_provisional:
            text = f" Its limits are provisional until it has {self.wanted} batches."
        notices = [note("baseline", f"The baseline is {listing(baseline, 8)}.{text}")]
        if self.absent:
            text = (
                f"The baseline lacks {listing(self.absent)}, so the limits rest on other batches. "
                "Bring the files, or list the batches to use under `baseline`."
            )
            notices.append(warning("baseline-incomplete", text))
        return notices

    def page(self) -> str:
        drift, blocks = self.drift, list[Block]()
        if drift.limits:
            # Of a wide table, the columns that are out of line must not be the ones left out.
            shown = sorted(drift.limits, key=lambda x: not x.batches["out"].any())[:_MOST_CHARTS]
            blocks += [Heading("Each measure over time"), Paragraph(_HOW_TO_READ)]
            blocks += [self._chart(x) for x in drift.limits if x in shown and np.isfinite(x.centre)]
        if len(drift.shares) > 1:
            blocks += [Heading("On the baseline's principal components"), self._components()]
        table = self.table().drop(columns=["dataset", "reason"])[::-1]
        words = {x: table[x].map({True: "yes", False: ""}) for x in ("flagged", "baseline")}
        caption = "The newest first. A measure is the median over the batch's samples."
        blocks += [Heading("Every batch"), Table(table.assign(**words), caption)]
        samples = drift.sample_table().query("flagged").drop(columns="flagged")
        if len(samples):
            rows = samples.filter(regex=r"^(?!PC\d)").reset_index()[::-1]
            blocks += [Heading("Samples out of line"), Table(rows, "The newest first.")]
        return render(
            "batches.html",
            title=f"{self.name}: across batches",
            headline=self.headline(),
            notices=self.notices(),
            reasons=list(drift.reasons().items())[::-1],
            folders=self.folders,
            failed=self._failed(),
            blocks=Views(blocks).of(blocks),
            library=library(),
            script=script(),
        )

    def _chart(self, limits: Limits) -> Charts:
        names, measure, rows = list(self.folders), limits.measure, limits.batches
        places = pd.Index(names)
        x, out = places.get_indexer(rows.index), rows["out"].to_numpy()
        in_baseline = rows.index.isin(self.drift.baseline)
        own = self.drift.samples[measure.name]
        at = places.get_indexer(own.index.get_level_values(0))
        labels = np.array([f"{sample}\nbatch {batch}" for batch, sample in own.index])
        odd, few = limits.odd.to_numpy(), len(own) <= _MOST_DOTS
        lowest = min(rows["value"].min(), own.min() if few else np.inf)
        layers = [
            boxes(x - 0.5, x + 0.5, rows["low"].fillna(lowest), rows["high"], GREEN, opacity=0.1),
            across(limits.centre),
            line(x, rows["value"], BLUE, width=1),
        ]
        if few:
            layers.append(points(at[~odd], own[~odd], GREY, size=8, names=labels[~odd]))
        size = 45 if len(names) <= 60 else 14
        for chosen, colour, style in (
            (in_baseline & ~out, GREEN, {"label": "baseline", "shape": "square", "size": size}),
            (~in_baseline & ~out, BLUE, {"label": "in line", "size": size}),
            (out, RED, {"label": "out of line", "shape": "diamond", "size": 90}),
        ):
            if chosen.any():
                values = rows["value"][chosen]
                told = [f"{name}\n{value:.4g}" for name, value in values.items()]
                layers.append(points(x[chosen], values, colour, names=told, opacity=1, **style))
        if odd.any():
            style = {"label": "one sample", "shape": "triangle", "size": 50}
            layers.append(points(at[odd], own[odd], RED, names=labels[odd], **style))
        ticks = list(range(0, len(names), 1 + (len(names) - 1) // _MOST_TICKS))
        axis = Axis(
            "batch, in order of arrival", domain=(-0.5, len(names) - 0.5), labels=names, ticks=ticks
        )
        chart = Chart(
            axis, Axis(measure.title, percent=measure.name == "missing"), layers, height=170
        )
        return Charts([chart], _MEANINGS.get(measure.name, ""))

    def _components(self) -> Components:
        drift = self.drift
        index, flagged = drift.samples.index, drift.reasons()
        batches = index.get_level_values(0)
        states = np.select([batches.isin(list(flagged)), batches.isin(drift.baseline)], [1, 2], 0)
        order = pd.Index(list(drift.profiles))
        columns = [
            # In this order they take the colours that they have in the charts.
            SheetColumn("state", states, ["in line", "out of line", "baseline"]),
            SheetColumn("order of arrival", order.get_indexer(batches) + 1.0),
            SheetColumn("batch", order.get_indexer(batches), order.tolist()),
        ]
        sheet = pd.concat([x.sheet for x in drift.profiles.values()])
        groups = [x for x in sheet if 1 < sheet[x].nunique() <= 16]
        columns += [SheetColumn.of(sheet[x]) for x in groups[:_MOST_COLUMNS]]
        names = [f"{batch}: {sample}" for batch, sample in index]
        odd = [f"{x.batch}: {x.sample}" for x in drift.findings[::-1] if x.sample]
        scores = list(drift.samples.filter(regex=r"^PC\d").to_numpy().T)
        caption = (
            "The axes come from the baseline alone, so a new batch moves no earlier point. A "
            "change in a direction that the baseline lacks shows only in the distance above."
        )
        return Components(names, scores, drift.shares, columns, odd, caption)
