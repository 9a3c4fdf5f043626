"""A dataset's report: one file that needs no network."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from permpipe.data.dataset import Dataset
from permpipe.report import measurements
from permpipe.report.blocks import (
    Block,
    Charts,
    Components,
    Explorer,
    Factors,
    Heading,
    Paragraph,
    Section,
    Table,
)
from permpipe.report.packing import COARSE, Numbers, pack
from permpipe.report.paragraph import methods_paragraph
from permpipe.report.rendering import render
from permpipe.report.script import library, script
from permpipe.report.tables import SHORT, columns_of, first_page, row_limits
from permpipe.result import Result

# So that the page can be sent by mail. A table's cell takes about 4 bytes, and a value under 3.
TABLE_CELLS = 1_600_000
VALUE_CELLS = 1_700_000


@dataclass(frozen=True)
class Chapter:
    name: str
    result: Result
    section: Section
    settings: dict[str, Any]


class Views:
    """Turns a page's blocks into what its template takes, within the page's allowance."""

    def __init__(self, blocks: list[Block], shared: pd.DataFrame | None = None) -> None:
        """`shared` has the dataset's values, for the explorers that bring none of their own."""
        tables = [x for x in blocks if isinstance(x, Table | Explorer)]
        limits = row_limits([x.rows for x in tables], TABLE_CELLS)
        self._limits = dict(zip(map(id, tables), limits, strict=True))
        values = [(x, x.values) for x in tables if isinstance(x, Explorer) and x.values]
        sharing = [x.rows["feature"][: self._limits[id(x)]] for x, y in values if y.own is None]
        self._cells = VALUE_CELLS // max(1, len(values) - len(sharing) + bool(sharing))
        self.shared = ""
        if sharing and shared is not None:
            self._samples = shared.index
            self._features = measurements.chosen(sharing, len(self._samples), self._cells)
            self.shared = pack(measurements.store(shared, self._features))

    def of(self, blocks: list[Block]) -> list[dict[str, Any]]:
        views: list[dict[str, Any]] = []
        for view in map(self._view, blocks):
            if view["kind"] != "charts" or view["columns"]:
                views.append(view)
            elif views and views[-1]["kind"] == "tiles":
                views[-1]["tiles"].append(view)
            else:
                views.append({"kind": "tiles", "tiles": [view]})
        return views

    def _view(self, block: Block) -> dict[str, Any]:
        match block:
            case Heading(text):
                return {"kind": "heading", "text": text}
            case Paragraph(text):
                return {"kind": "paragraph", "text": text}
            case Charts(charts, caption, columns, switched):
                view = {"kind": "charts", "caption": caption, "columns": columns}
                data = pack({"charts": list(charts), "switched": switched})
                return view | {"heights": [x.height for x in charts], "data": data}
            case Factors():
                return {"kind": "factors", "caption": block.caption, "data": pack(block)}
            case Components():
                return {"kind": "components", "caption": block.caption, "data": pack(block)}
            case Table():
                rows, view = self._table(block)
                return view | {"data": pack({"columns": columns_of(rows)})}
            case Explorer():
                return self._explorer(block)

    def _table(self, block: Table | Explorer, *kept: str) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Without the empty columns, but for those `kept`."""
        shown = block.rows.notna().any() | block.rows.columns.isin(kept) | (len(block.rows) == 0)
        rows, caption = block.rows.loc[:, shown][: self._limits[id(block)]], block.caption
        if len(rows) < len(block.rows):
            caption += (
                f" This page holds the first {len(rows):,} of {len(block.rows):,} rows; the "
                "results folder has them all."
            )
        return rows, {"kind": "table", "caption": caption, **first_page(rows)}

    def _explorer(self, block: Explorer) -> dict[str, Any]:
        rows, view = self._table(block, "p", block.p_column)
        one_term = len(block.terms) == 1 and "term" in rows and rows["term"].nunique() == 1
        if one_term and len(rows) > SHORT:
            view["caption"] += f" The term is {rows['term'].iloc[0]}."
            view |= first_page(rows := rows.drop(columns="term"))
        keys = rows[block.key]
        terms = [_with_known_effect(term, rows) for term in block.terms]
        data = {
            "columns": columns_of(rows, block.p_column, "bound_rank"),
            "total": len(block.rows),
            "bounds": block.bounds,
            "key": block.key,
            "pColumn": block.p_column,
            "alpha": block.alpha,
            "confidence": block.confidence,
            "terms": terms,
            "means": None if block.means is None else block.means.reindex(keys).to_numpy(),
            "overview": block.overview,
            "details": [[*place, list(charts)] for place, charts in block.details.items()],
        }
        about = block.about
        if block.values:
            data["values"], held = self._values(block, keys)
            if held < (total := block.rows[block.key].nunique()):
                about += (
                    f" This page holds the values of {held:,} of the {total:,} features: those "
                    "with the smallest p in any of its analyses."
                )
        if forest := block.forest:
            held = min(len(forest.effects), len(rows))
            arrays = {x: Numbers(vars(forest)[x][:held], COARSE) for x in ("effects", "margins")}
            data["forest"] = vars(forest) | arrays
            if held < len(block.rows):
                about += (
                    f" This page holds those of the first {held:,} of {len(block.rows):,} rows; "
                    "in Python, the result's `plot` draws any."
                )
        panels = max(map(len, block.details.values()), default=1)
        view |= {"kind": "explorer", "overview": block.overview, "panels": panels}
        view["forest"] = block.forest is not None
        return view | {"about": about.strip(), "data": pack(data)}

    def _values(self, block: Explorer, keys: pd.Series) -> tuple[dict[str, Any], int]:
        """With each row's place in the store, and the number of features that have one."""
        assert block.values
        own, samples = block.values.own, block.values.samples
        values: dict[str, Any] = {"title": block.values.title, "joined": block.values.joined}
        values["removal"] = block.values.removal
        if own is None:
            features = self._features
            values["samples"] = self._samples.get_indexer(samples)
        else:
            features = measurements.chosen([keys[keys.isin(own.columns)]], len(own), self._cells)
            values |= {"samples": np.arange(len(own)), "store": measurements.store(own, features)}
        values["places"] = features.get_indexer(pd.Index(keys))
        return values, keys[values["places"] >= 0].nunique()


def _with_known_effect(term: Any, rows: pd.DataFrame) -> Any:
    """A term has no effect to show if none of its rows has one."""
    own = rows[rows["term"] == term.name] if "term" in rows and term.name else rows
    column = term.effect.columns[0] if term.effect else None
    return term if column in own and own[column].notna().any() else replace(term, effect=None)


def report_page(
    name: str,
    dataset: Dataset,
    blocks: list[Block],
    chapters: list[Chapter],
    overlap: list[Block],
    provenance: dict[str, Any],
) -> str:
    of_chapters = [x for chapter in chapters for x in chapter.section.blocks]
    views = Views([*blocks, *of_chapters, *overlap], dataset.values)
    # Each warning is given once, with the names of the analyses that drew it.
    warnings: dict[str, list[str]] = {x: [] for x in dataset.warnings}
    parts = []
    for chapter in chapters:
        for text in chapter.result.warnings:
            warnings.setdefault(text, []).append(chapter.name)
        own = {
            "blocks": views.of(chapter.section.blocks),
            "methods": methods_paragraph(chapter.section.methods, chapter.result, dataset.info),
            "settings": json.dumps(chapter.settings, ensure_ascii=False),
        }
        parts.append(vars(chapter) | own)
    return render(
        "report.html",
        title=name,
        dataset=dataset,
        warnings=warnings,
        blocks=views.of(blocks),
        chapters=parts,
        overlap=views.of(overlap),
        values=views.shared,
        provenance=provenance,
        settings=json.dumps(provenance["settings"]["dataset"], ensure_ascii=False),
        library=library(),
        script=script(),
    )


def summary_page(chapter: Chapter, provenance: dict[str, Any]) -> str:
    """The page of an analysis that belongs to no one dataset."""
    section, result = chapter.section, chapter.result
    return render(
        "summary.html",
        title=chapter.name,
        result=result,
        summary=section.summary,
        blocks=Views(section.blocks).of(section.blocks),
        methods=section.methods and methods_paragraph(section.methods, result, {}),
        provenance=provenance,
        settings=json.dumps(chapter.settings, ensure_ascii=False),
        library=library(),
        script=script(),
    )
