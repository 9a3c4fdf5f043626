"""Advice that several methods give."""

from permpipe.notices import Notice, warning

MANY_FEATURES = 100
_FEW_DF = 12  # seven against seven; beyond that, moderation gains under a tenth


def moderation_would_help(residual_df: int, features: int, setting: str) -> list[Notice]:
    if residual_df > _FEW_DF or features < MANY_FEATURES:
        return []
    text = (
        f"With so few samples each feature's variance has only {residual_df} degrees of freedom, "
        f"which costs many discoveries. Set {setting} to let the variances borrow from each "
        "other, as limma does."
    )
    return [warning("moderation-would-help", text)]
