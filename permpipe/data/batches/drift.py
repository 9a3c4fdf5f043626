"""All batches beside their baseline: which are out of line, and why."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from permpipe.data.batches import repeats
from permpipe.data.batches.limits import Limits
from permpipe.data.batches.measures import Profile, measures_of, on_baseline
from permpipe.engine.arrays import Floats

_MOST_SAID = 5  # findings in one batch's reason


class Finding(NamedTuple):
    """`sample` is empty if the whole batch is out of line. `cause` is a measure, or a word."""

    batch: str
    sample: str
    cause: str
    text: str


@dataclass(frozen=True, eq=False)
class Drift:
    """`samples` has the measures and scores, by batch and sample."""

    profiles: Mapping[str, Profile]
    baseline: list[str]
    samples: pd.DataFrame
    shares: Floats  # of the baseline's variance, for each principal component
    limits: list[Limits]
    findings: list[Finding]

    @classmethod
    def of(cls, profiles: Mapping[str, Profile], baseline: list[str]) -> "Drift":
        """`profiles` are in order of arrival."""
        samples = pd.concat({x: y.measures for x, y in profiles.items()}, names=["batch", "sample"])
        shares, found = np.empty(0), list[repeats.Repeat]()
        if "spread" in samples:
            values = pd.concat({name: x.values for name, x in profiles.items()})
            found = [*repeats.alike_in_id(samples.index), *repeats.alike_in_values(values)]
            # A copy in the baseline would make its original seem near, and all others far.
            once = values.drop(values.index[[x.later for x in found]])
            once = once[once.index.isin(baseline, level=0)]
            projected, shares = on_baseline(profiles, once if len(once) else values.loc[baseline])
            samples[projected.columns] = projected.to_numpy()
        elif len(samples):
            found += repeats.alike_in_rows(pd.concat({x: y.sheet for x, y in profiles.items()}))
        measures = measures_of(samples.loc[baseline]) if len(samples) else []
        limits = [Limits.of(x, samples[x.name], baseline) for x in measures if x.name in samples]
        findings = [*_other_scale(profiles, baseline)]
        findings += [finding for x in limits for finding in _out_of_line(x, samples)]
        for at, other, how in {x.later: x for x in found}.values():
            (batch, sample), (home, twin) = samples.index[at], samples.index[other]
            text = f"Sample {sample!r} {how} {twin!r} in batch {home}, so it may have come twice."
            findings.append(Finding(batch, sample, "repeat", text))
        return cls(profiles, baseline, samples, shares, limits, findings)

    def reasons(self) -> dict[str, str]:
        """For each flagged batch, in order of arrival."""
        texts: dict[str, list[str]] = {name: [] for name in self.profiles}
        for finding in sorted(self.findings, key=lambda x: bool(x.sample)):
            texts[finding.batch].append(finding.text)
        more = {x: len(own) - _MOST_SAID for x, own in texts.items()}
        return {
            x: " ".join(own[:_MOST_SAID]) + (f" And {more[x]:,} more." if more[x] > 0 else "")
            for x, own in texts.items()
            if own
        }

    def batch_table(self) -> pd.DataFrame:
        reasons = self.reasons()
        rows = {
            name: [
                name in reasons,
                reasons.get(name),
                name in self.baseline,
                len(x.sheet),
                x.features,
            ]
            for name, x in self.profiles.items()
        }
        columns = ["flagged", "reason", "baseline", "samples", "features"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        measured = {x.measure.name: x.batches["value"] for x in self.limits}
        return table.join(pd.DataFrame(measured)).rename_axis("batch")

    def sample_table(self) -> pd.DataFrame:
        texts: dict[tuple[str, str], str] = {}
        for x in self.findings:
            texts[x.batch, x.sample] = f"{texts.get((x.batch, x.sample), '')} {x.text}".strip()
        reasons = [texts.get(x) for x in self.samples.index]
        own = {"flagged": np.array([x is not None for x in reasons], bool), "reason": reasons}
        return pd.concat([pd.DataFrame(own, self.samples.index), self.samples], axis="columns")


def _other_scale(profiles: Mapping[str, Profile], baseline: list[str]) -> Iterator[Finding]:
    """`log2: auto` puts both on one scale, and so would hide that the export has changed."""
    votes = [profiles[name].logged for name in baseline]
    usual = max(votes, key=votes.count)
    for name in (name for name, x in profiles.items() if x.logged != usual):
        text = "logged, and the baseline's did not" if usual else "unlogged, unlike the baseline's"
        yield Finding(name, "", "scale", f"The scale has changed: its values came {text}.")


def _number(x: float) -> str:
    return f"{x:,.0f}" if abs(x) >= 1000 else f"{x:.3g}"


def _out_of_line(limits: Limits, samples: pd.DataFrame) -> Iterator[Finding]:
    name, title, usual = limits.measure.name, limits.measure.title, _number(limits.centre)
    for batch, row in limits.batches[limits.batches["out"]].iterrows():
        limit = _number(row["high"] if row["value"] > limits.centre else row["low"])
        text = f"Its {title} is {_number(row['value'])} (usually {usual}; the limit is {limit})."
        yield Finding(str(batch), "", name, text)
    if name.startswith("median ") and np.isfinite(limits.centre):
        for batch in limits.batches.index[limits.batches["value"].isna()]:
            text = f"It has no numbers in the column {name.removeprefix('median ')!r}."
            yield Finding(batch, "", name, text)
    for (batch, sample), value in samples.loc[limits.odd, name].items():
        text = f"For sample {sample!r}, the {title} is {_number(value)} (usually {usual})."
        yield Finding(batch, sample, name, text)
