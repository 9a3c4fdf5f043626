"""Advice that several methods give."""

from permpipe.notices import Notice, warning

MANY_FEATURES = 100  # enough to pool a null over, and to borrow variances from
FEWEST_FOR_SCORES = 20  # samples or subjects, for `resampling: scores` and `mixed`
_FEW_DF = 12  # seven against seven; beyond that, moderation gains under a tenth


def short_of_samples(residual_df: int, features: int) -> bool:
    """Whether moderation has much to gain."""
    return residual_df <= _FEW_DF and features >= MANY_FEATURES


def moderation_would_help(residual_df: int, features: int, setting: str) -> list[Notice]:
    if not short_of_samples(residual_df, features):
        return []
    text = (
        f"With so few samples each feature's variance has only {residual_df} degrees of freedom, "
        f"which costs many discoveries. Set {setting} to let the variances borrow from each "
        "other, as limma does."
    )
    return [warning("moderation-would-help", text)]
