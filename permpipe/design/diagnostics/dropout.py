"""Missed visits that mislead a test of each subject's mean, slope or profile."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from permpipe.design.basis import Basis
from permpipe.design.blocks import Blocks
from permpipe.design.diagnostics.assumptions import LookedAt, beyond_chance
from permpipe.design.diagnostics.visits import Schedule, groups_of
from permpipe.design.formula import ModelTerm
from permpipe.design.linear import coefficients, orthonormal, residuals
from permpipe.design.model import ModelSpec
from permpipe.design.repeated import Reduced
from permpipe.design.subjects import Means, Slopes
from permpipe.design.terms import Design, all_together
from permpipe.design.variables import stacked
from permpipe.engine.arrays import Flags, Floats
from permpipe.engine.ranks import mid_ranks
from permpipe.errors import listing
from permpipe.notices import Notice, warning

_CLEAR, _LIKELY = 0.002, 0.05  # p-values of a difference between the groups' visits
_BIASED = 0.5  # standard errors, by which a test at 5% rejects 8%
_FEWEST, _MOST_PAIRS = 3, 2**26  # of subjects, and of their rows, that the mixed model takes
_WASTEFUL = 4.0  # times the variance, which takes a power of 90% to 37%


def of_dropout(
    model: ModelSpec, subjects: Blocks, reduced: Reduced | None, seen: LookedAt, lines: str
) -> Iterator[Notice]:
    """`lines` ask for the mixed model. Without `reduced`, the rows themselves are fitted."""
    if not (model.tested and seen.names) or subjects.count < _FEWEST:
        return
    visits = Schedule.of(model, subjects, seen.values)
    check = _Check(model, reduced, visits, seen.values)
    if check.all_alike or (check.within and visits.time is None):
        return
    term = " and ".join(x.name for x in model.tested)
    lead, fix = "In" if visits.time else "If a subject's rows are visits: in", f"Write {lines}"
    fix += "" if visits.time else ", and name the visits' column under `visit`"
    fix += ". That uses every visit by its information."
    if subjects.count * subjects.sizes.max() ** 2 > _MOST_PAIRS:
        fix = f"Average each subject's rows into a few visits. {fix}"
    fix += f" Test {listing(seen.text, 5)} in another analysis." if seen.text else ""
    if check.between and not visits.fitted_apart:
        p, patterns = check.differing()
        if which := seen.most_or_any(p <= 1 / patterns, p <= 1):
            yield warning(
                "visits-differ",
                f"{lead} {which}, the visits that subjects have differ with "
                f"{' and '.join(x.name for x in check.between)}. A course over time that all share "
                f"can then pass for an effect of {term}, and p can be far too small. {fix}",
                "subject",
            )
    if which := seen.in_words(beyond_chance(check.leaving_p())):
        yield warning(
            "dropout-follows-values",
            f"{lead} {which}, whether a subject comes back goes with its last value. The "
            f"estimate of {term} is then biased, and p can be far too small. {fix}",
            "subject",
        )
    by_slopes = reduced and any(isinstance(x, Slopes) for x in reduced.steps)
    if by_slopes and visits.time and not visits.time.levels and visits.time in check.within:
        waste = check.waste()
        if which := seen.most_or_any(waste >= _WASTEFUL):
            yield warning(
                "slopes-unequally-known",
                f"In {which}, some subjects' visits lie too close together to show a slope on "
                f"{visits.time.name}, yet all slopes count alike. The standard error of {term} is "
                f"about {np.sqrt(np.median(waste[waste >= _WASTEFUL])):.1f} times what it need be, "
                f"so a real effect can be missed. {fix}",
                "subject",
            )


class _Check:
    """Arrays have a row for each subject and time, in that order, and a column for each feature."""

    def __init__(
        self, model: ModelSpec, reduced: Reduced | None, visits: Schedule, values: Floats
    ) -> None:
        self._model, self._reduced, self._visits, self._rows = model, reduced, visits, values
        subjects, first = visits.subjects, visits.cells.first
        tested = list(dict.fromkeys(x for term in model.tested for x in term.variables))
        self.within = [x for x in tested if subjects.varies(x.values)]
        self.between = [x for x in tested if x not in self.within]
        self._subjects = Blocks(subjects.at(first))
        self._values = Means(visits.cells).of_numbers(values)
        self._present = 1.0 * ~np.isnan(self._values)
        self._when, self._number = visits.when[first, None], visits.number[first]
        self._groups = groups_of(self.between, model.samples)[first]
        whole = len(first) == subjects.count * len(np.unique(visits.when))
        self.all_alike = whole and bool(self._present.all())

    def differing(self) -> tuple[Floats, int]:
        """Each feature's p for a difference in visits, over the level at which it counts; and how
        many different patterns of visits the features have. Less evidence does where the shared
        course would bias the test."""
        subjects, first = self._subjects, self._visits.subjects.first
        counts = subjects.sums(self._present)
        middles = subjects.sums(self._present * self._number[:, None]) / np.maximum(counts, 1)
        seen = (counts > 0).astype(float)
        model, rows = self._model, self._visits.subjects
        terms = [*model.fitted, *map(ModelTerm.of, model.strata)]
        beside = [x for x in terms if not x.names & {y.name for y in self.between}]
        beside = [x for x in beside if not any(rows.varies(y.values) for y in x.variables)]
        one = Blocks(np.zeros(subjects.count, int))
        fitted = orthonormal(stacked(beside, model.samples)[first], one)
        tested = orthonormal(stacked(self.between, model.samples)[first], one, fitted)
        p = np.ones(counts.shape[1])
        for x in (counts, middles) if tested.size else ():
            total, left = (
                np.square(residuals(x, seen, one, y)).sum(axis=0)
                for y in (fitted, np.c_[fitted, tested])
            )
            share = np.where(total > 1e-9, 1 - left / np.maximum(total, 1e-9), 0).clip(0)
            df = np.maximum(seen.sum(axis=0) - 1 - fitted.shape[1], 0)
            p = np.minimum(p, special.chdtrc(tested.shape[1], df * share))
            if x is counts and self._visits.time is None:
                # Three replicates in one group and two in another are a plan.
                p[left < 1e-9] = 1
                break
        level = np.full(len(p), _CLEAR)
        if (doubtful := (p > _CLEAR / len(p)) & (p <= _LIKELY)).any():
            level[doubtful] = np.where(self._bias(doubtful) >= _BIASED, _LIKELY, _CLEAR)
        return p / level, len({x.tobytes() for x in self._present.T})

    def _bias(self, features: Flags) -> Floats:
        """In standard errors: what the test makes of the visits' shared means alone."""
        visits, values, reduced = self._visits, self._rows[:, features], self._reduced
        present = 1.0 * ~np.isnan(values)
        columns = np.eye(visits.number.max() + 1)[visits.number, 1:]
        course = columns @ coefficients(np.nan_to_num(values), present, visits.subjects, columns)
        course = np.where(present, course, np.nan)
        if reduced:
            values, course = (reduced.rows(x).to_numpy() for x in (values, course))
        frame = reduced.frame if reduced else self._model.frame()
        design = Design(frame, all_together(frame), paired=False)
        found = np.zeros(values.shape[1])
        for term in design.terms:
            basis = Basis(design, term, 1.0 * ~np.isnan(values))
            shift = np.square((basis.tested * np.nan_to_num(course)).sum(axis=1)).mean(axis=0)
            squares = np.square(basis.residuals(np.nan_to_num(values))).sum(axis=0)
            found = np.maximum(found, shift * basis.room.sum(axis=0) / np.maximum(squares, 1e-300))
        return np.sqrt(found)

    def leaving_p(self) -> Floats:
        """Whether those who do not come back rank apart from the others at their visit.

        It is a score test within visits and groups: of leaving for good, and of missing the next
        visit; in all groups together, and in each, where it may go another way.
        """
        present, subjects, number = self._present, self._subjects, self._number
        after = np.cumsum(present, axis=0)
        last = after == after[subjects.edges[1:] - 1][subjects.codes]
        ways = [last]
        if self._visits.planned:
            follows = ~np.isin(np.arange(1, len(number)), subjects.edges) & (np.diff(number) == 1)
            ways.append(~np.r_[follows[:, None] & (present[1:] > 0), np.zeros_like(last[:1])])
        strata = Blocks(np.unique([self._groups, number], axis=1, return_inverse=True)[1].ravel())
        ranks = np.zeros_like(present)
        for rows in np.split(strata.members, strata.edges[1:-1]):
            ranks[rows] = np.nan_to_num(mid_ranks(self._values[rows])) / (present[rows].sum(0) + 1)
        # Within a band of times the later rows are the last ones, and lie further along a trend.
        when = strata.centred(self._when * present, present)
        length = strata.sums(when**2)
        when /= np.sqrt(np.where(length > 1e-18 * np.ptp(self._when) ** 2, length, np.inf))[
            strata.codes
        ]

        def centred(x: Floats) -> Floats:
            x = strata.centred(x * present, present)
            return np.asarray(x - when * strata.sums(when * x)[strata.codes])

        ranks, groups = centred(ranks), Blocks(self._groups[strata.first])
        free = np.maximum(strata.sums(present) - 1 - (strata.sums(when**2) > 0.5), 1)
        p = []
        for gone in (centred(1.0 * x) for x in ways):
            score = groups.sums(strata.sums(gone * ranks))
            variance = groups.sums(strata.sums(gone**2) * strata.sums(ranks**2) / free) + 1e-12
            p.append(special.chdtrc(1, score.sum(axis=0) ** 2 / variance.sum(axis=0)))
            p.append(special.chdtrc(groups.count, (score**2 / variance).sum(axis=0)))
        # These go much together, so they count as two.
        return np.asarray(np.minimum(2 * np.min(p, axis=0), 1))

    def waste(self) -> Floats:
        """The variance of the mean slope, over that of slopes that count by their information.

        It is the lesser of what the visits' times allow, and of what the slopes' scatter shows:
        where subjects really differ in their slopes, weights gain less.
        """
        subjects, present = self._subjects, self._present
        when = subjects.centred(self._when * present, present) / np.ptp(self._when)
        squares = subjects.sums(when**2)
        weights = np.where(told := squares > 1e-12, squares, 0)
        inverse = told / np.maximum(squares, 1e-12)
        slopes = subjects.sums(when * np.nan_to_num(self._values)) * inverse
        left = Blocks(self._groups[subjects.first])
        means = left.sums(weights * slopes) / np.maximum(left.sums(weights), 1e-300)
        errors = np.square(slopes - means[left.codes]) * told
        mean_weight = weights.sum(axis=0) / np.maximum(told.sum(axis=0), 1)
        shown = errors.sum(axis=0) / np.maximum((weights**2 * errors).sum(axis=0), 1e-300)
        allowed = inverse.sum(axis=0) / np.maximum(told.sum(axis=0), 1)
        return np.asarray(np.minimum(allowed * mean_weight, shown * mean_weight**2))
