"""How many factors a term gets, and why."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

from permpipe.errors import Unsupported, counted
from permpipe.methods.null_f.hidden.factors import Estimator
from permpipe.methods.null_f.hidden.gaps import MOST_MISSING, nearly_complete
from permpipe.methods.null_f.hidden.overlap import APART, APART_BESIDE_EFFECT, Overlap, overlap
from permpipe.methods.null_f.hidden.spectrum import (
    FEATURES_EACH,
    FEWEST_DF,
    FEWEST_FEATURES,
    Spectrum,
    noisier_side,
    worth_fitting,
)
from permpipe.methods.null_f.signs.term import TermTest
from permpipe.notices import Notice, note, warning

_KEY = "hidden_factors"
_FEWEST_LEFT = 2  # degrees of freedom, after a null direction and its factors
# What is left of a confounded batch makes false discoveries, so up to so many factors are fitted.
_CONFOUNDED_T, _IF_CONFOUNDED = 2, 8
_COMPARE = (
    "Compare `p` with `p_without_factors`, and the factors with what you know of the samples."
)


class Choice:
    """`found` has all factors worth fitting, and `used` those that are fitted."""

    found: Estimator | None = None
    used: Estimator | None = None

    def __init__(self, test: TermTest, wanted: Literal["auto"] | int, moderate: bool) -> None:
        self._test, self._name, self.tested = test, test.term.name, test.basis.tested[..., 0]
        fit, usable = test.model.dataset
        self._fit = replace(fit, term=test.term)
        self._chosen = usable & nearly_complete(self._fit)
        self.notices = list(self._auto(moderate) if wanted == "auto" else self._fixed(wanted))

    def _too_few_features(self, count: int) -> str:
        needed, features = max(FEWEST_FEATURES, FEATURES_EACH * count), int(self._chosen.sum())
        if features >= needed:
            return ""
        return (
            f"factors are estimated across features, which takes {needed:,} that vary and lack at "
            f"most {MOST_MISSING:.0%} of their values, but there are {features:,}"
        )

    def _fixed(self, count: int) -> Iterator[Notice]:
        width, df = self._test.term.df
        if count > (most := max(df - width - _FEWEST_LEFT, 0)):
            raise Unsupported(
                f"`{_KEY}: {count}` is too many: {self._name} has {counted(df, 'residual degree')} "
                f"of freedom, which leaves room for {most}. Write `auto`, or a smaller number.",
                _KEY,
            )
        if reason := self._too_few_features(count):
            raise Unsupported(f"`{_KEY}: {count}`: {reason}. Remove it, or write `auto`.", _KEY)
        spectrum = Spectrum(self._fit, self._chosen)
        if spectrum.shares[count:].sum() < 1e-9:
            raise Unsupported(
                f"`{_KEY}: {count}` leaves no variation. Check the values for copied samples, or "
                "write a smaller number.",
                _KEY,
            )
        self.found = self.used = Estimator(spectrum, count)
        yield self._fitted(self.used, ".")
        if (seen := overlap(self.used, self.tested)).like_the_effect:
            yield self._doubt(
                f"{self._apart(seen)} If it is the effect itself, fitting it has removed true "
                f"effects. `{_KEY}: auto` would leave it in. {_COMPARE}"
            )
        elif seen.beyond_chance:
            yield self._taken_for_a_batch(seen)

    def _auto(self, moderate: bool) -> Iterator[Notice]:
        width, df = self._test.term.df
        if reason := self._too_few_features(1):
            yield self._none(reason)
            return
        if df - width < FEWEST_DF:
            left = counted(df, "residual degree")
            yield self._none(f"with {left} of freedom, a factor would cost more than it gives")
            return
        if noisier_side(self._fit, self._chosen):
            yield self._none(
                "the samples that weigh most in it, such as a small group's, are the noisier, and "
                "their noise would pass for factors"
            )
            return
        spectrum = Spectrum(self._fit, self._chosen)
        costs = spectrum.costs(moderate)
        if not (count := worth_fitting(costs)):
            yield self._none(
                f"the strongest has {spectrum.shares[0]:.0%} of the residual variance, too little "
                "to be worth a degree of freedom"
            )
            return
        self.found, left_in = Estimator(spectrum, count), None
        while count:
            estimator = Estimator(spectrum, count)
            limit = APART_BESIDE_EFFECT if left_in else APART
            if not (seen := overlap(estimator, self.tested, limit)).like_the_effect:
                self.used = estimator
                break
            left_in, count = seen, worth_fitting(costs[: seen.first + 1])
        if left_in is None:
            why = (
                f"an effect can then be about {1 - costs[count]:.0%} smaller and still be detected"
            )
            more = min(len(costs) - 1, spectrum.above_noise(), _IF_CONFOUNDED)
            if seen.t > _CONFOUNDED_T and count < more:
                wider = Estimator(spectrum, more)
                if not (seen_wider := overlap(wider, self.tested)).like_the_effect:
                    self.found, self.used, seen = wider, wider, seen_wider
                    why = "one goes with the term, and a batch may be spread over several"
            assert self.used is not None
            yield self._fitted(self.used, f". `auto` took that number because {why}.")
        else:
            why = f"factor {left_in.first + 1} may be the effect itself"
            yield (
                self._fitted(self.used, f". `auto` took no more: {why}.")
                if self.used
                else self._none(why)
            )
            yield self._doubt(
                f"{self._apart(left_in)} It was taken for an effect whose strength varies between "
                "samples, and left in with the weaker factors. But a batch that lies mostly on one "
                "side looks the same, and would make false discoveries. Compare the factor with "
                f"what you know of the samples. `{_KEY}: {self.found.count}` fits it."
            )
        if self.used and seen.beyond_chance:
            yield self._taken_for_a_batch(seen)

    def _none(self, reason: str) -> Notice:
        return note(
            "hidden-factors", f"No hidden factor is fitted for {self._name}: {reason}.", _KEY
        )

    def _fitted(self, used: Estimator, ending: str) -> Notice:
        text = (
            f"{self._name} is tested beside {counted(used.count, 'hidden factor')}, with "
            f"{used.spectrum.shares[: used.count].sum():.0%} of the residual variance{ending}"
        )
        return note("hidden-factors", text, _KEY)

    def _apart(self, seen: Overlap) -> str:
        what = f"Hidden factor {seen.first + 1}"
        if seen.one_sided:
            return f"{what} goes with {self._name} (t = {seen.t:.1f})."
        apart = f"{seen.apart:.1f}" if seen.apart < 100 else "over 100"
        return f"{what} sets the two sides of {self._name} apart, by {apart} SDs of the quieter."

    def _taken_for_a_batch(self, seen: Overlap) -> Notice:
        return self._doubt(
            f"Hidden factor {seen.first + 1} goes with {self._name} (t = {seen.t:.1f}). It varies "
            "on both sides, as a batch does, and was fitted. If it is part of the effect instead, "
            f"through a shift in cell types or swapped labels, that part is lost. {_COMPARE}"
        )

    def _doubt(self, text: str) -> Notice:
        return warning("hidden-factor-goes-with-term", text, _KEY, brief=self._name)
