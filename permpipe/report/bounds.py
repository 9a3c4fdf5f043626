"""What the report says of the bounds on true discoveries. `scripts/bounds.js` computes them."""

from collections.abc import Mapping, Sequence
from typing import Any

from permpipe.errors import listing
from permpipe.report.blocks import Bounds


def bounds_of(info: Mapping[str, Any]) -> Bounds | None:
    if not (families := info.get("bounds")):
        return None
    about = "This holds for any list, however it was chosen, but does not say which ones are real."
    if least := info.get("least_effect"):
        about += f" Real means an effect beyond ±{least:g}."
    if len(families) > 1:
        about += " Each term has that confidence on its own."
    if (whose := _uncalibrated(families)) is not None:
        about += (
            f" It is not calibrated{whose}: the design has too few "
            "rearrangements, so it rests on Simes' inequality."
        )
    return Bounds(any(x["term"] is not None for x in families), about)


def _uncalibrated(families: Sequence[Mapping[str, Any]]) -> str | None:
    """None if all are calibrated, and else their terms, if not all."""
    if not (terms := [x["term"] for x in families if not x["calibrated"]]):
        return None
    return f" for {listing(terms)}" if len(terms) < len(families) else ""


def bounds_sentences(info: Mapping[str, Any]) -> list[str]:
    """For the methods paragraph."""
    if not (families := info.get("bounds")):
        return []
    text = (
        "Post hoc lower bounds on the number of true discoveries (Blanchard, Neuvial and Roquain "
        f"2020) hold for all lists of features at once, with {100 * info['confidence']:g}% "
        f"confidence{' within each term' if len(families) > 1 else ''}."
    )
    sentences = [text]
    if draws := sorted({x["draws"] for x in families if x["calibrated"]}):
        count = f"{'at least ' if len(draws) > 1 else ''}{draws[0]:,}"
        sentences.append(
            f"Their linear thresholds were calibrated on {count} draws of the null, by step-down."
        )
    if (whose := _uncalibrated(families)) is not None:
        sentences.append(
            f"There were too few rearrangements to calibrate them{whose}, so they rest on the "
            "inequality of Simes (1986)."
        )
    return sentences
