"""The statistics by name, and which designs each fits."""

from dataclasses import dataclass
from typing import Literal

from permpipe.kernels import linear_models as links


@dataclass(frozen=True)
class Statistic:
    link: int
    response: Literal["values", "ranks", "signs", "categories"] = "values"

    @property
    def signed(self) -> bool:
        return self.link < links.EXPLAINED


STATISTICS = {
    "t": Statistic(links.T),
    "f": Statistic(links.F),
    "sum": Statistic(links.SUM),
    "coefficient": Statistic(links.SLOPE),
    "pearson": Statistic(links.CORRELATION),
    "spearman": Statistic(links.RANK_CORRELATION, "ranks"),
    "wilcoxon": Statistic(links.SUM, "ranks"),
    "kruskal": Statistic(links.EXPLAINED, "ranks"),
    "chisq": Statistic(links.EXPLAINED, "categories"),
    "chisq_separated": Statistic(links.CELL, "categories"),
    "fisher": Statistic(links.SUM, "categories"),
    "mcnemar": Statistic(links.SUM, "signs"),
    "sign": Statistic(links.SUM, "signs"),
}
OF_GROUPS = ("f", "kruskal", "chisq", "chisq_separated", "fisher")
OF_DIFFERENCES = ("t", "sum", "wilcoxon", "sign", "mcnemar")


def fitting(
    *,
    groups: int | None,
    one_sample: bool,
    paired: bool,
    text: bool,
    covariates: bool,
    rotation: bool,
) -> list[str]:
    """The statistics that fit a design. `groups` is None unless the predictor is one factor."""

    def fits(name: str, response: str) -> bool:
        if one_sample and name not in OF_DIFFERENCES:
            return False
        if response == "categories":
            return (
                groups is not None
                and not (covariates or rotation)
                and (name != "fisher" or groups == 2)
            )
        if response == "signs":
            return (paired or (one_sample and not text)) and not (covariates or rotation)
        if response == "ranks":
            # Ranks bend a covariate's effect, and the bend would be credited to the predictor.
            return not (text or rotation or covariates)
        return not text

    return [name for name, statistic in STATISTICS.items() if fits(name, statistic.response)]
