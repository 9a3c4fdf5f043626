"""The keys of a result's `info`: plain JSON values that say what was decided."""

from collections.abc import Sequence
from typing import Any, TypedDict


class Info(TypedDict, total=False):
    """A plain dict at run time. A result has the keys that apply to it."""

    # The rearrangements
    permutations: int
    exact: bool  # all were enumerated
    seed: int
    auto: bool
    rounds: bool  # `permutations` is then the most that a row had
    joint: int  # those that all rows share, if fewer
    smallest_p: float
    remedy: str  # what would lower it
    pool: bool  # the rows share one null
    null_values: Any  # their number in the pool; for concordance, the list of those tested
    smallest_adjusted: float
    tail: bool  # small p-values are estimated; `smallest_p` is then the floor of the counted ones
    smallest_estimate: float  # with `tail`, set or not, if it serves every row
    estimated: int  # the rows whose p is

    # The adjustment
    family: str  # the column within whose values p-values are adjusted
    adjust_within: str  # where there are several terms
    cells: bool  # a feature's rows are the cells of one table of counts, and so of one term
    adjust: Sequence[str]  # the first decides the discoveries
    alpha: float
    k: int
    pi0: Any  # Storey's share of nulls, or one for each family
    filtered: bool  # the p-values look filtered
    # For each family: its `term` (None for all), `tests`, `slope` (λ), `draws` and `calibrated`
    bounds: list[dict[str, Any]]

    # The model
    design: str
    samples_used: int
    strata: int
    subjects: int
    by_subject: str  # how a subject's rows became one
    alternative: str  # of `permutation`, only for ranks: there `p_parametric` does not show it
    levels: dict[str, list[str]]  # of tested factors that interact, or have three or more
    contrasts: dict[str, dict[str, float]]  # each one's weights, by level
    confidence: Any  # of the intervals; None where a measure of concordance has none
    ratio: str  # what `effect` is the logarithm of, if it is one: "odds ratio" and the like
    df: Sequence[float]
    df_prior: float  # of moderated variances
    trend: bool

    # From the workflow
    headline: str
    notes: Sequence[str]
    nothing_to_test: str
    skipped: dict[str, Any]  # in a batch that cannot support it: `reason`, `absent_level`
    tested_columns: Sequence[str]
    samples: Sequence[str]
    selected_by: dict[str, Any]  # those two keys, of each analysis that chose the features
    platforms: Sequence[str]  # GEO's accessions

    # Permutation
    statistic: str
    title: str
    titles: dict[str, str]  # by statistic, where features differ in theirs
    resampling: str
    model: str  # whose scores are flipped: a `family`, or "mixed"
    nuisance: str
    pooled: bool
    pairwise: bool
    ranked_by_t: bool
    null_scale: str
    odds_term: str
    genes: dict[str, int]  # by term: with how many enrichment compares each set
    terms: dict[str, dict[str, Any]]  # each one's `permutations`, `exact` and the like, if its own

    # Null-F
    scheme: str
    split: str
    groups: dict[str, int]
    reference: str
    share_removed: float
    least_effect: float
    hidden_factors: int  # how many were fitted; the most, if terms differ

    # Survival
    time: str  # also of a mixed model
    events: int

    # Contamination
    n_negative: int
    n_positive: int
    n_no_status: int
    percentages: Sequence[float]
    direction: str
    scan: dict[str, Any]

    # Concordance
    measure: str
    test: str
    resamples: int
    symmetric: bool
    replicates_averaged: bool
    offset_dominates: int

    # Meta-analysis
    studies: Sequence[str]  # those that tested something
    match: str

    # Duration
    window: Sequence[str]
    likelihood: str
    prior: str | Sequence[str]
    total_episodes: Sequence[Any]
    max_duration: int
    new_episode: Sequence[dict[str, int]]
    people: int
    episodes: int
    unclosed: int
    follow_up: int
    draws: int
    warmup: int
    chains: int
    strength: float
    guided_days: int
    converged: bool
    past_follow_up: bool
    reported_mean: str
    perfect_tests: dict[str, Any]
