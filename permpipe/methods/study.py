"""A dataset as one analysis sees it: its samples, its features, and earlier results."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import filter as matching_pattern

import pandas as pd

from permpipe.design.samples import Samples, normalise_name
from permpipe.errors import InputError, counted, suggestion
from permpipe.formats.feature_ids import find_ids
from permpipe.methods.options import Discoveries
from permpipe.notices import Notice, note
from permpipe.result import Result


class NothingToTest(Exception):
    """An earlier analysis found no feature for this one. That is a result, and no mistake."""


@dataclass(frozen=True, eq=False)
class Study:
    """Nothing changes a study, so its methods may be called in any order."""

    samples: Samples
    features: Discoveries | Sequence[str] | None  # as the config names them
    reserved: Sequence[str]  # the columns of the design, which in a table are no features
    # The results that `Analysis.upstream` names; None when `permpipe check` runs before they exist.
    upstream: Mapping[str, Result | None]

    @property
    def notes(self) -> list[Notice]:
        """How the features were chosen, if by another analysis."""
        wanted = self.features
        if not isinstance(wanted, Discoveries):
            return []
        earlier = self.upstream[wanted.discoveries]
        if earlier is None:
            text = f"The features will be the discoveries of {wanted.discoveries!r}."
            return [note("features-discovered", text)]
        found, rule = _discoveries(earlier, wanted)
        number = counted(len(found), "discovery", "discoveries")
        text = f"The features are {number} of {wanted.discoveries!r} ({rule})."
        return [note("features-discovered", text)]

    def values(self, *, text: bool = False) -> pd.DataFrame:
        """The selected samples and features. With `text`, a table's columns as categories."""
        samples, names = self.samples, self.feature_names(text)
        values, sheet = samples.dataset.values, samples.sheet
        if len(sheet) < len(values):
            values = values.loc[sheet.index]
        if samples.dataset.kind == "table":
            if text:
                return sheet[names]
            # `numbers` names the cell that kept a column out of `values`.
            values = values.assign(
                **{x: samples.numbers(x, "features") for x in names if x not in values}
            )
        return values if names == values.columns.tolist() else values[names]

    def background(self) -> pd.DataFrame | None:
        """All features of the selected samples, from which `moderate` takes its prior; None if
        those are the tested ones."""
        dataset = self.samples.dataset
        if dataset.kind == "table":
            raise InputError(
                "`moderate` lets features borrow from each other's variances, which makes no sense "
                f"for the columns of the table {dataset.source}: they have different units. Remove "
                "it, or read the file as a `matrix` if all are measured alike.",
                "moderate",
            )
        return None if self.features is None else dataset.values.loc[self.samples.sheet.index]

    def feature_names(self, text: bool = False) -> list[str]:
        dataset, wanted = self.samples.dataset, self.features
        is_table = dataset.kind == "table"
        known = (dataset.sheet if is_table else dataset.values).columns.tolist()
        free = known if text else dataset.values.columns.tolist()
        if is_table:
            used = set(map(normalise_name, [*self.reserved, *dataset.info.get("id_columns", ())]))
            free = [name for name in free if normalise_name(name) not in used]
        chosen = set(free)
        if isinstance(wanted, Discoveries):
            earlier = self.upstream[wanted.discoveries]
            chosen = chosen if earlier is None else _discoveries(earlier, wanted)[0]
        elif wanted is not None:
            ids = find_ids(wanted, known)
            chosen = {
                name
                for pattern in wanted
                for name in (
                    [ids[pattern]] if pattern in ids else self._match(pattern, free, known)
                )
            }
        if not chosen:
            raise InputError(
                f"{dataset.source} has no numeric column left to test. Name some under `features`."
            )
        return [name for name in known if name in chosen]

    def _match(self, pattern: str, free: list[str], known: list[str]) -> Iterable[str]:
        found = matching_pattern(free, pattern)
        if not found:
            probes = self.samples.dataset.features_by_symbol()
            found = [
                name for symbol in matching_pattern(probes, pattern) for name in probes[symbol]
            ]
        if not found and self.samples.dataset.kind == "table":
            found = [name for name in known if normalise_name(name) == normalise_name(pattern)]
        if not found:
            raise InputError(
                f"`features`: nothing matches {pattern!r}. {suggestion(pattern, known)}", "features"
            )
        return found


def _discoveries(earlier: Result, wanted: Discoveries) -> tuple[set[str], str]:
    """The features, and in words the rule that chose them."""
    column = f"p_{wanted.adjust}" if wanted.adjust else earlier.deciding_column
    alpha = wanted.alpha or earlier.alpha
    rule = f"{column} ≤ {alpha}"
    # An analysis that had nothing to test has no adjusted column.
    table = earlier.table if len(earlier.table) else earlier.table.assign(**{column: []})
    table = table.sort_values([column, "p", "feature"])
    found = table.loc[table[column] <= alpha, "feature"].drop_duplicates()[: wanted.top]
    if found.empty:
        raise NothingToTest(f"Nothing to test: {wanted.discoveries!r} found no feature at {rule}.")
    return set(found), rule
