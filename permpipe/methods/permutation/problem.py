"""General permutation tests: the null, stacked from subproblems, and the table of results."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from permpipe.design.diagnostics.absence import OneGroupOnly, compared_groups
from permpipe.design.term_table import term_table
from permpipe.engine.arrays import scatter
from permpipe.engine.problem import Counts
from permpipe.errors import InputError
from permpipe.info import Info
from permpipe.methods.joint.margins import require_plain_unit
from permpipe.methods.joint.problem import JointProblem
from permpipe.methods.model.coding import coding
from permpipe.methods.model.data import FurtherData
from permpipe.methods.permutation.advice import NULL_F, suits_null_f
from permpipe.methods.permutation.histograms import histograms
from permpipe.methods.permutation.mixed import is_mixed, of_several_statistics
from permpipe.methods.permutation.named_null import NamedNull
from permpipe.methods.permutation.options import PermutationOptions
from permpipe.methods.permutation.pooled import Pooled, too_wide
from permpipe.methods.permutation.prepared_input import features_in
from permpipe.methods.permutation.results import PermutationResult
from permpipe.methods.permutation.scores.subproblem import ScoresSubproblem, of_scores
from permpipe.methods.permutation.subproblem import of_one_statistic
from permpipe.methods.permutation.trial_advice import trial_warnings
from permpipe.multiplicity.stack import StackedNull
from permpipe.multiplicity.streaming import null_p_values, require_room
from permpipe.notices import Notice, note

_TOP = 8  # rows whose null distribution is kept for plots


def _require_their_keys(given: FurtherData, options: PermutationOptions) -> None:
    if given.exposure is not None and options.family != "poisson":
        raise InputError(
            "`exposure` is for counts. Add `resampling: scores` and `family: poisson`.", "exposure"
        )
    if given.visit is not None and not options.mixed:
        raise InputError("`visit` is for a mixed model. Add `mixed: true`.", "visit")


class PermutationProblem(JointProblem):
    """See `permutation_test`, and `FurtherData` for the further keywords."""

    def __init__(
        self,
        y: Any,
        predictor: Any,
        options: PermutationOptions,
        *,
        annotation: Any = None,
        keep_null: bool = False,
        **data: Any,
    ) -> None:
        self._options, self._keep_null, given = options, keep_null, FurtherData(**data)
        self._given, self._of_one_kind = given, given.may_moderate
        y, predictor = features_in(y, predictor, options)
        self._terms = [] if given.subject is None or keep_null else options.terms_apart()
        each = [options.model_copy(update={"test": (x,)}) for x in self._terms] or [options]
        build = of_several_statistics if is_mixed(y, options.statistic) else of_one_statistic
        _require_their_keys(given, options)
        build = of_scores if options.by_scores else build
        subproblems = self._subproblems = [build(y, predictor, x, given) for x in each]
        for term in (x for own in subproblems for x in own.inputs.model.tested):
            if options.has_margin() and len(term.variables) == 1 and not term.variables[0].levels:
                require_plain_unit(term.name, term.variables[0].values)
        groups = [x for own in subproblems for x in compared_groups(own.inputs.model)]
        self._one_group_only = OneGroupOnly(y, groups)
        null, places = subproblems[0].null, [np.arange(len(subproblems[0].null))]
        notes = subproblems[0].inputs.notes
        if self._terms:
            # Terms have enumerations of different lengths, which shards could not share.
            null = StackedNull([x.null.at_random() for x in subproblems])
            places = null.places
            texts = (" ".join([*x.inputs.notes, str(x.null.drawn)]) for x in subproblems)
            notes = [note("term-by-term", text, "subject") for text in texts]
        families = list(zip(subproblems, places, strict=True))
        if within := options.adjust_within == "term":
            families = [
                (replace(x, null=term), rows[own])
                for x, rows in families
                for term, own in x.null.by_term()
            ]
        self._within_terms = within and len(families) > 1
        # Each has a floor, and if pooled a pool, of its own.
        self._shares = [x for x, _ in families]
        self._parts = [(x.null, rows) for x, rows in families]
        pooled = enumerate(self._parts if options.pooled else ())
        self._pools = [Pooled(null, f"pooled {number}", *part) for number, part in pooled]
        super().__init__(
            null, options, annotation, self._pools, self._parts if self._within_terms else ()
        )
        if not subproblems[0].of_statistic.get("cells"):
            by_term = null.rows.labels.assign(tested=null.rows.tested).groupby("term", sort=False)
            self.tests_by_term = by_term["tested"].sum().tolist()
        self.notes = [*notes, *self.sets.notes]
        require_room(null, self.tests if keep_null else 0)

    @cached_property
    def warnings(self) -> Sequence[Notice]:
        own = [text for x in self._subproblems for text in x.warnings()]
        for x in self._subproblems:
            own += trial_warnings(x, self._options, self._given)
        if any(x.code == "straight-line-misfits" for x in own):  # whose fix mends the spread too
            own = [x for x in own if not x.code.startswith("unequal-spread")]
        own += self.tail_warnings()
        return list(dict.fromkeys([*own, *self._one_group_only.warnings(), *self.sets.warnings]))

    def _resolutions(self, counts: Counts | None = None) -> list[Info]:
        found = [x.resolution(self._options, self._subproblems) for x in self._shares]
        for number, pool in enumerate(self._pools):
            found[number] = pool.resolution(found[number], self._options.permutations, counts)
        return found if self._pools else [x | self.tail_resolution() for x in found]

    @cached_property
    def _finest(self) -> int:
        """The share that speaks for the analysis: the one whose p can be smallest."""
        return int(np.argmin([x["smallest_p"] for x in self._resolutions()]))

    def resolution(self) -> Info:
        resolutions = self._resolutions()
        return resolutions[self._finest] | self._of_terms(resolutions)

    def _of_terms(self, resolutions: list[Info]) -> Info:
        """A term that is adjusted on its own is judged by its own floor."""
        if not self._within_terms:
            return {}
        names = (x.null.rows.labels["term"].iloc[0] for x in self._shares)
        return {"terms": {name: dict(x) for name, x in zip(names, resolutions, strict=True)}}

    def finish(self, counts: Counts, threads: int) -> PermutationResult:
        null, lead = self.null, self._shares[self._finest]
        for pool in self._pools:
            counts = counts | pool.enumerated_counts(threads)
        out = self.output(counts, threads)
        tables = self._pools[self._finest].tables(counts) if self._pools else {}
        terms = [
            term_table(x.inputs.model, x.null.rows.labels["term"].unique())
            for x in self._subproblems
        ]
        tables |= out.tables | {"terms": pd.concat(terms, ignore_index=True)}
        if self._of_one_kind and isinstance(lead.null, NamedNull):
            tables |= lead.null.fits[0].variances()
        if self.tests and null.rearrangements.count <= 10**6:
            p = out.columns["p"][null.rows.tested]
            # The scores of terms that are rearranged apart do not compare.
            ranked = np.lexsort((p,) if self._terms else (-null.scores, p))
            top = ranked if self._keep_null and self.tests <= 1000 else ranked[:_TOP]
            tables["null_histograms"] = histograms(null, self._parts, top)
        resolutions = self._resolutions(counts)
        info = self._describe(resolutions) | self._of_terms(resolutions) | out.info
        table = self._table(out.columns)
        warnings = (*self.warnings, *self._of_the_pool(table, info))
        if isinstance(lead, ScoresSubproblem):
            further, said = lead.findings(table)
            tables |= further
            warnings += tuple(x for x in said if x.level == "warning")
            info["notes"] = [*dict.fromkeys(x for x in said if x.level == "note")]
        result = PermutationResult("permutation", table, info, tables, warnings)
        result = self._one_group_only.added_to(result)
        if not self._keep_null:
            return result
        rows = np.arange(self.tests)
        kept = null.statistics(rows, null.whole(rows, signed=True))[:, 1:]
        kept = scatter(kept, null.rows.tested).T
        return replace(result, null=kept, _as_p_values=partial(null_p_values, null))

    def _of_the_pool(self, table: pd.DataFrame, info: Info) -> list[Notice]:
        if not self._pools:
            return []
        fix = f"{NULL_F} pools a null that holds none"
        allowed = self._of_one_kind and suits_null_f(self._pools[0].named, self._options)
        fix += "." if allowed else ", if you can do without what only `permutation` offers."
        return too_wide(table, info["smallest_p"], self._options.alpha, fix)

    def _table(self, found: dict[str, Any]) -> pd.DataFrame:
        labels, estimates = self.null.rows.labels, self.null.estimates(self._options.confidence)
        notes = labels["note"]
        notes = notes.fillna(estimates.pop("note")) if "note" in estimates else notes
        beside_p = "p", "p_method", "p_feature", "permutations"
        own = {x: found.pop(x) for x in beside_p if x in found}
        last = {"weight": found.pop("weight")} if "weight" in found else {}
        columns = dict(estimates.loc[:, :"statistic"].items()) | own
        columns |= {"p_parametric": estimates["p_parametric"]} | found
        columns |= dict(estimates.items()) | last | {"note": notes}
        return labels.drop(columns="note").assign(**columns)

    def _describe(self, resolutions: list[Info]) -> Info:
        options = self._options
        lead, described = self._shares[self._finest], [x.describe() for x in self._subproblems]
        info = resolutions[self._finest] | lead.describe()
        resampling = "scores" if options.mixed else options.resampling
        info |= {"resampling": resampling, "nuisance": options.nuisance}
        info |= {"pooled": options.pooled, "confidence": options.confidence}
        info |= coding(x.inputs.model for x in self._subproblems)
        if {"wilcoxon", "spearman", "sign"} & {info.get("statistic"), *info.get("titles", ())}:
            sides = options.alternative
            info["alternative"] = sides if isinstance(sides, str) else "by feature"
        if options.needs_joint_null() and info["permutations"] != lead.null.rearrangements.count:
            info["joint"] = lead.null.rearrangements.count
        if not self._terms:
            return info
        names = [term.replace("`", "") for term in self._terms]
        how = (f"For {name}: {x['by_subject']}" for name, x in zip(names, described, strict=True))
        drawn = [{"permutations": x["permutations"], "exact": x["exact"]} for x in resolutions]
        if "title" in info:
            info["title"] = " or ".join(dict.fromkeys(x["title"] for x in described))
        if not self._within_terms:
            info["terms"] = dict(zip(names, drawn, strict=True))
        return info | {
            "by_subject": " ".join(how),
            "subjects": max(x["subjects"] for x in described),
            "design": "predictor",
        }
