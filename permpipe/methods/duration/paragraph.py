"""The methods paragraph of a duration analysis, written from its result alone."""

from collections.abc import Iterable, Mapping

from permpipe.errors import counted
from permpipe.methods.duration.draws import ESS_LIMIT, RHAT_LIMIT
from permpipe.methods.duration.variants import by_variant, sensitivity_text
from permpipe.result import Result

_LIKELIHOODS = {
    "exact": "the exact likelihood, which sums over every start day and pattern of false negatives",
    "approximate": "the approximate likelihood, which allows one false negative at either end",
}
_PRIORS = {
    "random_walk": "a second-order random walk prior on their logits, in log time",
    "linear_walk": "a second-order random walk prior on their odds, in log time, kept positive by "
    "a softplus link and scaled to the constant hazard that fitted best",
    "independent": "independent Beta(0.1, 1.9) priors",
    "combined": "Beta(0.1, 1.9) priors guided by an earlier study up to day {guided_days}, with "
    "strength {strength:g}",
}


def methods_paragraph(result: Result) -> str:
    info = result.info
    assumed = [sensitivity_text(label) for label in result.table["sensitivity"].unique()]
    priors = [info["prior"]] if isinstance(info["prior"], str) else info["prior"]
    allowed = "interval censoring, undetected episodes and false negatives"
    if assumed == ["1"]:
        allowed = "interval censoring and undetected episodes"
    fits = len(result.tables["diagnostics"])
    crossed = fits > max(len(assumed), len(priors), len(info["total_episodes"]))
    unclosed = (
        f"Episodes with no later negative ({info['unclosed']:,}) counted as lasting at least to "
        "their last positive."
    )
    sentences = [
        f"The duration of detectability, up to {info['max_duration']} days, was estimated from "
        f"{counted(info['episodes'], 'episode')} first detected from {' to '.join(info['window'])} "
        f"among {counted(info['people'], 'person', 'people')}, allowing for {allowed} (after "
        "Blake, Survival analysis with false negatives).",
        _episode_rule(info["new_episode"]),
        "Episodes first seen at a person's first test were left out.",
        unclosed if info["unclosed"] else "",
        "Incidence was taken as constant, false positives as absent, and the test's sensitivity "
        f"as {_in_turn(assumed)}.",
        f"The model used {_LIKELIHOODS[info['likelihood']]}.",
        f"The daily hazards had {_in_turn(_PRIORS[name].format(**info) for name in priors)}.",
        f"The number of episodes had {_in_turn(map(_total, info['total_episodes']))}.",
        f"Every combination was fitted ({fits} fits)." if crossed else "",
        f"The posterior was sampled with NUTS (nutpie), in {counted(info['chains'], 'chain')} of "
        f"{info['draws']:,} draws after {info['warmup']:,} of warm-up.",
        _convergence(result),
        "Estimates are posterior medians with central 95% intervals.",
    ]
    if info["follow_up"] < info["max_duration"]:
        sentences.append(
            f"The tests reach {counted(info['follow_up'], 'day')} into an episode, and the "
            "restricted mean counts longer episodes as lasting that long."
        )
    return " ".join(filter(None, sentences))


def _in_turn(choices: Iterable[str]) -> str:
    return " and, in other fits, ".join(choices)


def _episode_rule(rule: Iterable[Mapping[str, int]]) -> str:
    ways = []
    for way in rule:
        days = f"more than {counted(way['days'], 'day')} from the last episode's first positive"
        negatives = f"at least {counted(way['negatives'], 'negative')} in a row"
        ways.append(f"{negatives} and {days}" if way["days"] else negatives)
    if not ways:
        return "All of a person's positives counted as one episode."
    return f"A later positive began a new episode after {', or '.join(ways)}."


def _total(total: Mapping[str, float] | None) -> str:
    if total is None:
        return "an uninformative prior"
    return (
        f"a negative binomial prior (mean {total['mean']:.6g}, "
        f"dispersion {total['dispersion']:.6g})"
    )


def _convergence(result: Result) -> str:
    diagnostics = result.tables["diagnostics"]
    failed = [name for name, _ in by_variant(diagnostics[~diagnostics["converged"]])]
    limits = f"R-hat under {RHAT_LIMIT}, at least {ESS_LIMIT} effective draws and no divergence"
    if failed:
        return f"Sampling did not converge ({limits}) at {'; '.join(failed)}."
    return f"Sampling converged, with {limits}."
