"""What the workflow asks of a method: its config keys, and how they lead to its Problem.

Planning a run loads this module and each method's subclass, so they import numerics only inside
their functions.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from permpipe.design.conditions import Wanted
from permpipe.errors import counted
from permpipe.methods.options import Discoveries, Options, ResamplingOptions
from permpipe.notices import Notice
from permpipe.settings import AnyNumber, OneOrMore, Text

if TYPE_CHECKING:
    import pandas as pd

    from permpipe.data.dataset import Dataset
    from permpipe.design.samples import Samples
    from permpipe.engine.problem import Problem
    from permpipe.methods.study import Study
    from permpipe.result import Result

MOST_SWEEPS = 100
_TERMS_IN_HEADLINE = 10


class Analysis(Options):
    """One entry of `analyses`. As it stands, a fit that one job makes with no shards."""

    kinds: ClassVar[tuple[str, ...]] = ("matrix", "table")  # of the datasets that it takes
    report: ClassVar[str]  # the module that has `section(analysis, study, result)`
    result_class: ClassVar[str] = "permpipe.result:Result"  # what `read_results` returns
    tested_key: ClassVar[str] = ""  # the key of `design` whose columns' effect is tested
    finds_features: ClassVar[bool] = True  # its discoveries can be set beside other analyses'

    dataset: OneOrMore[Text]
    method: str
    where: dict[Text, Wanted] = Field(default_factory=dict)
    features: Discoveries | OneOrMore[Text] | None = None

    def upstream(self) -> list[str]:
        """The analyses whose results this one reads: `name`, or `dataset/name`."""
        return [self.features.discoveries] if isinstance(self.features, Discoveries) else []

    def modules(self) -> list[str]:
        """The code that decides its results, with all that these import."""
        return [type(self).__module__]

    def design(self) -> Mapping[str, Sequence[str]]:
        """The sheet's columns that the design uses, by the config key that names them."""
        return {}

    def design_columns(self) -> list[str]:
        return [name for names in self.design().values() for name in names]

    def tested_columns(self) -> Sequence[str]:
        return self.design().get(self.tested_key, ())

    def reference_of(self, column: str) -> str | None:
        """The level that effects are measured from, if the method and the config name one."""
        named = getattr(self, "reference", None)
        return named.get(column) if isinstance(named, dict) else named

    def samples(self, dataset: Dataset) -> Samples:
        """Those that `where` keeps and that have a value in every column of the design."""
        from permpipe.design.samples import Samples

        return Samples(dataset, dataset.sheet).where(self.where).complete(self.design())

    def study(self, dataset: Dataset, upstream: Mapping[str, Result | None]) -> Study:
        from permpipe.methods.study import Study

        reserved = [*self.design_columns(), *self.where]
        return Study(self.samples(dataset), self.features, reserved, upstream)

    def prepare(self, study: Study) -> Problem:
        """Check the design against the data. `permpipe check` does this too."""
        raise NotImplementedError

    def design_notices(self, study: Study) -> list[Notice]:
        """How the design was understood and what looks wrong, for `check` and the report."""
        return []

    def resolution_warnings(self, problem: Problem, tests: int) -> list[Notice]:
        """The notices of `adjusted` that the design alone decides, for `permpipe check`."""
        return []

    def adjusted(self, result: Result) -> Result:
        """The `adjust` step."""
        return result

    def headline(self, result: Result) -> str:
        """The answer, in one sentence."""
        raise NotImplementedError

    @classmethod
    def directions(cls, result: Result) -> pd.Series:
        """For each row 1 or -1, or anything else where the test has no direction."""
        effect = result.table.reindex(columns=["effect"])["effect"]
        return (effect > 0).astype(int) - (effect < 0)

    def finishing_cost(self, features: int, samples: int) -> tuple[float, float]:
        """A generous guess at the seconds and megabytes of `finish`, for a cluster."""
        return 0.0, 0.0


class Summary(Analysis):
    """An analysis of another's results in several datasets or batches. It reads no samples.

    Its `report` module has `page(name, analysis, result, provenance)`, which gives the whole page.
    """

    of: Text
    dataset: AnyNumber[Text] = ()  # some of the datasets that `of` ran on; by default all
    without: AnyNumber[Text] = ()  # batches to leave out

    def summarize(self, results: Mapping[str, Result]) -> Result:
        """`results` are those of `of`, by dataset, in order of arrival."""
        raise NotImplementedError


class ResamplingAnalysis(ResamplingOptions, Analysis):
    """An analysis whose Problem is tallied in shards, and whose p-values are adjusted."""

    finish_only: ClassVar[frozenset[str]] = frozenset()  # keys that change no count of a shard

    def settings_of_counts(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Of the analysis's `settings`, what a finished shard must share with it to serve.

        Should the rows differ all the same, a step refuses the counts; see `Problem.layout`.
        """
        later = {"adjust", "adjust_within", "alpha", "permutations", *self.finish_only}
        counted = {key: value for key, value in settings.items() if key not in later}
        if self.auto:  # rounds extend; a pool's size depends on more
            counted["auto"] = self.in_rounds() or [self.most_permutations, self.needs_joint_null()]
        return counted

    def in_rounds(self) -> bool:
        """Whether `permutations: auto` goes in rounds. If not, it takes one job."""
        return False

    def counters(self) -> list[str]:
        """The optional counts that shards must hold. A shard that has more still serves."""
        return []

    def most_sweeps(self) -> int:
        """Over how many jobs the Problem's `sweeps` can usefully be split; 0 if it has none."""
        return 0

    def seconds_per_permutation(self, features: int, samples: int) -> float:
        """A generous guess, for a cluster and for the progress bar."""
        return features * (3 + samples / 10) * 1e-9

    def resolution_warnings(self, problem: Problem, tests: int) -> list[Notice]:
        from permpipe.multiplicity.adjusting import for_terms, too_coarse
        from permpipe.multiplicity.families import family_note

        within, terms = self.family_of_terms(), problem.tests_by_term
        notes = [family_note(within, len(terms))] if within and self.adjust and terms[1:] else []
        if within == "term" and terms:
            tests = min(tests, max(terms))
        info = problem.rearrangements.describe() | problem.resolution()
        info |= {"adjust": self.adjust, "alpha": self.alpha}
        if not tests or "smallest_p" not in info:
            return notes
        if within == "term" and "terms" in info:
            own: Any = info["terms"]
            return notes + for_terms({x: too_coarse(info | own[x], tests) for x in own})
        return notes + too_coarse(info, tests)

    def adjusted(self, result: Result) -> Result:
        from permpipe.multiplicity.adjusting import adjust

        return adjust(result, self.adjust, self.alpha, self.family_of_terms())

    def discoveries(self, result: Result, what: str) -> str:
        """`12 of 300 features <what> (p_bh ≤ 0.05).`"""
        table, column = result.table, result.deciding_column
        tested = table.loc[table["p"].notna(), "feature"].nunique()
        found = table.loc[table[column] <= self.alpha, "feature"].nunique()
        if not tested:
            return f"No feature could be tested ({'; '.join(table['note'].dropna().unique()[:3])})."
        untested = table["feature"].nunique() - tested
        rest = f"; {untested:,} more could not be tested" if untested else ""
        text = f"{found:,} of {counted(tested, 'feature')} {what} ({column} ≤ {self.alpha}){rest}."
        further = _by_term if result.info.get("adjust_within") == "term" else _how_many_are_real
        return text + further(result, table[table[column] <= self.alpha]) if found else text


def _confidence(result: Result) -> str:
    """Of the bounds."""
    doubt = "" if all(x["calibrated"] for x in result.info["bounds"]) else " (not calibrated)"
    return f"with {100 * result.info['confidence']:g}% confidence{doubt}"


def _how_many_are_real(result: Result, found: pd.DataFrame) -> str:
    from permpipe.lists import least_true_features

    if not result.info.get("bounds"):
        return ""
    real, total = least_true_features(found), found["feature"].nunique()
    if not real:
        return f" None of them is sure to be real, {_confidence(result)}."
    share = "All" if real == total else f"At least {real:,}"
    share += f" of these {total:,} {'are' if real > 1 else 'is'}"
    return f" {share if total > 1 else 'It is'} real, {_confidence(result)}."


def _by_term(result: Result, found: pd.DataFrame) -> str:
    """The error rate holds for each term's list, and not for their union."""
    from permpipe.lists import least_true_features

    terms, bounded = result.table["term"].unique(), result.info.get("bounds")
    if len(terms) > _TERMS_IN_HEADLINE:
        return ""
    each = []
    for term in terms:
        own = found[found["term"] == term]
        real = f" (at least {least_true_features(own):,} real)" if bounded and len(own) else ""
        each.append(f"{len(own):,} for {term}{real}")
    sure = f", each {_confidence(result)}" if bounded else ""
    return f" By term{sure}: {'; '.join(each)}."
