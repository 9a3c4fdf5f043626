"""A dataset's report: one file that needs no network."""

import base64
import io
import json
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from permpipe.methods.result import Result
from permpipe.report.blocks import Block, Heading, Paragraph, Plot, Section, Table
from permpipe.report.methods import methods_paragraph
from permpipe.report.rendering import render

PAGE_ROWS = 15
_TABLE_BYTES = 7_000_000  # for all tables together, so that the page can be sent by mail
_PIXELS_PER_INCH = 150
_DENSE = 96 / _PIXELS_PER_INCH * 1.1  # shown a little larger than life


@dataclass(frozen=True)
class Chapter:
    name: str
    result: Result
    section: Section
    settings: dict[str, Any]


def _cells(column: pd.Series) -> list[Any]:
    """Numbers to four figures, or all their whole digits. JSON has no NaN and no infinity."""
    if not pd.api.types.is_float_dtype(column):
        whole = pd.api.types.is_integer_dtype(column)
        return [None if pd.isna(x) else x if whole else str(x)[:200] for x in column.tolist()]
    values = column.to_numpy(dtype=float, na_value=np.nan).tolist()
    return [_number(x) for x in values]


def _number(x: float) -> Any:
    if x - x != 0:
        return None if x != x else str(x)
    return round(x) if 1000 <= abs(x) < 1e15 or x == 0 else float(f"{x:.4g}")


def _table(block: Table) -> dict[str, Any]:
    frame = block.rows.dropna(axis="columns", how="all") if len(block.rows) else block.rows
    rows = list(zip(*(_cells(column) for _, column in frame.items()), strict=True))
    return {
        "kind": "table",
        "caption": block.caption,
        "columns": [(str(name), pd.api.types.is_numeric_dtype(x)) for name, x in frame.items()],
        "rows": rows,
    }


def _fit(tables: list[dict[str, Any]]) -> None:
    """Cut the longest tables to their first rows until all fit the page's allowance."""
    sized = [(len(json.dumps(x["rows"], separators=(",", ":"))), x) for x in tables]
    left = _TABLE_BYTES
    for place, (size, table) in enumerate(sorted(sized, key=lambda pair: pair[0])):
        allowed = left // (len(sized) - place)
        left -= min(size, allowed)
        if size > allowed:
            total = len(table["rows"])
            table["rows"] = table["rows"][: int(0.9 * total * allowed / size)]
            table["caption"] += (
                f" This page holds the first {len(table['rows']):,} of {total:,} rows; "
                "the results folder has them all."
            )


def _plot(block: Plot) -> dict[str, Any]:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a label in another script
        block.figure.savefig(image, format="png", dpi=_PIXELS_PER_INCH, metadata={"Software": None})
    return {
        "kind": "plot",
        "caption": block.caption,
        "png": base64.b64encode(image.getvalue()).decode(),
        "width": round(block.figure.get_figwidth() * _PIXELS_PER_INCH * _DENSE),
    }


def _view(block: Block) -> dict[str, Any]:
    match block:
        case Heading(text):
            return {"kind": "heading", "text": text}
        case Paragraph(text, warning):
            return {"kind": "warning" if warning else "paragraph", "text": text}
        case Plot():
            return _plot(block)
        case Table():
            return _table(block)


def report_page(
    name: str,
    dataset: Any,
    blocks: list[Block],
    chapters: list[Chapter],
    provenance: dict[str, Any],
) -> str:
    parts: list[dict[str, Any]] = [
        {
            "name": chapter.name,
            "headline": chapter.result.info["headline"],
            "warnings": chapter.result.warnings,
            "notes": chapter.result.info["notes"],
            "blocks": [_view(block) for block in chapter.section.blocks],
            "methods": methods_paragraph(chapter.section.methods, chapter.result, dataset.info),
            "settings": json.dumps(chapter.settings, ensure_ascii=False),
        }
        for chapter in chapters
    ]
    views = [_view(block) for block in blocks]
    everything = [*views, *(view for part in parts for view in part["blocks"])]
    _fit([view for view in everything if view["kind"] == "table"])
    return render(
        "report.html",
        title=name,
        dataset=dataset,
        blocks=views,
        chapters=parts,
        provenance=provenance,
        settings=json.dumps(provenance["settings"]["dataset"], ensure_ascii=False),
        page_rows=PAGE_ROWS,
    )
