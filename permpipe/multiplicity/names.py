"""The adjustments and combiners by name, for code that must not import the statistics."""

CLASSICAL = ("bonferroni", "holm", "hochberg", "hommel", "bh", "by", "storey")
WEIGHTED = ("bonferroni", "holm", "bh", "by")
COMBINERS = (
    "fisher",
    "liptak",
    "tippett",
    "simes",
    "sum_t",
    "sum_t_std",
    "sum_t2",
    "max_t",
    "max_t_std",
    "mahalanobis_t",
    "mahalanobis_p",
)
ENRICHMENT = "enrichment"  # under `combine` too, but it compares a set with the other features
