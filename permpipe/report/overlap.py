"""The report's section on what a dataset's terms and analyses share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from permpipe.design.expressions import quoted
from permpipe.errors import counted
from permpipe.figures.overlap import DOWN, FOUND, UP, likeness, ways
from permpipe.figures.results import SHIFT
from permpipe.multiplicity.overlap import Calls, Overlap
from permpipe.report.blocks import Block, Charts, Effect, Explorer, Paragraph, Table
from permpipe.report.page import Chapter

_WORDS = {UP: "up", DOWN: "down", FOUND: "found", 0: "–"}
_MANY = 8  # lists, whose features scatter over more groups than an UpSet figure shows
_NO_TEST = (
    "Found in one list and not in another is no test of a difference: a feature can just pass in "
    "one and just fail in the other. To test it, write the difference of the two under "
    "`contrasts`, as in `(a - b) - (c - d)`. For one effect in two groups of samples, `test` the "
    "interaction in a `formula`, as in `treatment:group`. No error rate is controlled among the "
    "features that two lists share, or that one has alone."
)


@dataclass(frozen=True)
class _Meaning:
    """What a list compared."""

    effect: Effect
    term: str
    columns: list[str]  # of the sheet
    levels: tuple[str, ...]  # a level and its reference, if it is their difference
    contrast: str  # as a config writes it, if it is one
    where: Mapping[str, object]
    samples: frozenset[str]

    @classmethod
    def of(cls, own: Calls, chapter: Chapter) -> "_Meaning":
        info, settings, levels = chapter.result.info, chapter.settings, tuple[str, ...]()
        columns = list(info.get("tested_columns", ()))
        if (terms := chapter.result.tables.get("terms")) is not None:
            rows = terms[terms["name"] == own.term]
            columns = rows["variable"].tolist()
            levels = tuple(rows.dropna(subset="level")[["level", "reference"]].to_numpy().flat)
        elif "reference" in info and len(info.get("groups", ())) == 2:
            levels = tuple(sorted(info["groups"], key=lambda x: x == info["reference"]))
        written = settings.get("contrasts")
        contrast = written.get(own.term, "") if isinstance(written, dict) else ""
        return cls(
            _effect(own, chapter),
            own.term,
            columns,
            levels,
            contrast or " - ".join(map(quoted, levels)),
            settings.get("where", {}),
            frozenset(info.get("samples", ())),
        )


def _effect(own: Calls, chapter: Chapter) -> Effect:
    """As the analysis's own section words it."""
    blocks = [x for x in chapter.section.blocks if isinstance(x, Explorer) and x.key == "feature"]
    terms = blocks[0].terms if blocks else ()
    named = (x.effect for x in terms if len(terms) == 1 or x.name == own.term)
    effect = next(named, None) or Effect("effect")
    if effect.columns == SHIFT:  # the overlap has each list's `effect`
        return Effect("effect", effect.up, effect.down)
    return Effect(f"log {effect.title}", effect.up, effect.down) if effect.ratio else effect


def _turned(a: _Meaning, b: _Meaning) -> bool:
    """Whether each one's level is the other's reference."""
    return bool(a.levels) and a.columns == b.columns and a.levels == b.levels[::-1]


def _test_of_difference(a: _Meaning, b: _Meaning) -> str:
    """Where the two analyses show what it is."""
    if not a.columns or a.columns != b.columns:
        return ""
    apart = [x for x in {*a.where, *b.where} - {*a.columns} if a.where.get(x) != b.where.get(x)]
    alike = (a.contrast or a.term) == (b.contrast or b.term) or _turned(a, b)
    if len(apart) == 1 and alike and a.samples.isdisjoint(b.samples):
        return f"interaction {':'.join(map(quoted, a.columns + apart))}"
    if apart or alike or not (a.contrast and b.contrast):
        return ""
    if a.levels and a.levels[1:] == b.levels[1:]:
        return f"contrast {quoted(a.levels[0])} - {quoted(b.levels[0])}"
    return f"contrast ({a.contrast}) - ({b.contrast})"


def _lists(overlap: Overlap, meanings: Mapping[str, _Meaning]) -> Table:
    rows = overlap.counts.drop(columns=["analysis", "term"]).rename(columns={"name": "list"})
    signed = overlap.column("effect").notna().any().to_numpy()
    rows[["up", "down"]] = rows[["up", "down"]].where(pd.Series(signed), axis=0)
    ups = [
        f"{x.contrast} > 0"
        if x.contrast and not x.levels
        else x.effect.up or f"{x.effect.title} > 0"
        for x in meanings.values()
    ]
    rows["up means"] = np.where(signed, ups, "no direction")
    caption = (
        "Each term of each analysis is a list, with its own rule for a discovery. "
        "`overlap.parquet` has a column for each."
    )
    return Table(rows, caption)


def _pairs(overlap: Overlap, meanings: Mapping[str, _Meaning]) -> Table:
    rows = overlap.drawn_pairs().drop(columns="tested_in_both")
    both = [(meanings[a], meanings[b]) for a, b in zip(rows["first"], rows["second"], strict=True)]
    directions = ["same_direction", "opposite_direction"]
    rows[directions] = rows[directions].where(rows[directions].sum(axis=1) > 0, axis=0)
    rows = rows.drop(columns=[x for x in rows if x.startswith("untested") and not rows[x].any()])
    caption = (
        "Every two lists. “Only” counts features that the other list tested and did not find. "
        "“Same” and “opposite” go by sign, so read them with what “up” means above."
    )
    turned = [_turned(*x) for x in both]
    if any(turned):
        rows["references"] = np.where(turned, "opposite", "")
        caption += " Where the references are opposite, features that agree have opposite signs."
    rows["test of their difference"] = [_test_of_difference(*x) or None for x in both]
    return Table(
        rows.rename(columns=lambda x: x.removesuffix("_direction").replace("_", " ")), caption
    )


def _shared(overlap: Overlap) -> Table:
    calls = overlap.calls[overlap.drawn]
    found = calls.abs() > 0
    # Among equals, the feature whose weakest discovery is strongest comes first.
    weakest = overlap.column("p", overlap.drawn).where(found).max(axis=1)
    order = pd.DataFrame({"lists": found.sum(axis=1), "p": weakest}).query("lists > 1")
    order = order.sort_values(["lists", "p"], ascending=[False, True])
    calls = calls.loc[order.index]
    same = pd.Series(np.where(ways(calls) == "opposite", "opposite", "same"), calls.index)
    same = same.where(calls.isin([UP, DOWN]).sum(axis=1) > 1)
    summary = pd.DataFrame({"found in ": order["lists"], "direction ": same})  # no list ends so
    about = overlap.table.filter(["feature", "symbol"]).loc[order.index]
    words = [calls[x].map(_WORDS).fillna("not tested") for x in calls]
    caption = (
        "The features that two or more lists found. A dash is for tested and not found. Directions "
        "go by sign, whatever each list's reference."
    )
    return Table(pd.concat([about, summary, *words], axis=1), caption)


def overlap_blocks(overlap: Overlap, chapters: Sequence[Chapter], alike: bool) -> list[Block]:
    """Only features that are measured `alike` can share an axis of effects."""
    if len(overlap.drawn) < 2:
        return []
    by_name = {x.name: x for x in chapters}
    meanings = {name: _Meaning.of(x, by_name[x.analysis]) for name, x in overlap.lists.items()}
    times = (overlap.calls.abs() > 0).sum(axis=1)
    text = f"None of the {len(meanings):,} lists found a feature."
    if times.any():
        text = (
            f"The {len(meanings):,} lists found {counted((times > 0).sum(), 'feature')}, "
            f"{(times > 1).sum():,} of them more than once."
        )
    if len(overlap.drawn) < (overlap.counts["tested"] > 0).sum():
        text += f" Below the first table are only the {len(overlap.drawn)} lists that found most."
    if others := [x for x in by_name if x not in set(overlap.counts["analysis"])]:
        text += f" Left out, with no list of features: {', '.join(others)}."
    blocks: list[Block] = [Paragraph(text), _lists(overlap, meanings)]
    if times.any():
        caption = (
            "An UpSet figure. A bar counts the features that just the lists dotted below it found. "
            "Its colours go by those of these lists that have a direction."
        )
        blocks += [Paragraph(_NO_TEST), Charts(overlap.upset(), caption, 1)]
        if len(overlap.drawn) >= _MANY:
            caption = (
                "For every two lists, the share that both found, of the features that either found "
                "and both tested."
            )
            blocks.append(Charts([likeness(overlap.calls[overlap.drawn])], caption, 1))
        blocks.append(_pairs(overlap, meanings))
    if alike and (charts := overlap.effects({k: x.effect.title for k, x in meanings.items()})):
        caption = (
            "One effect against another, for the pairs that share most, coloured by which list "
            "found the feature. Each axis has its own scale. Comparisons that share samples, such "
            "as a control group, also share their noise, which alone can tilt the cloud."
        )
        blocks.append(Charts(charts, caption, 3 if len(charts) > 2 else 2))
    if len((shared := _shared(overlap)).rows):
        blocks.append(shared)
    return blocks
