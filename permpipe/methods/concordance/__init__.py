"""Agreement of two measurements: the studentised permutation test of Hutson and Yu (2021)."""

from permpipe.methods.concordance.problem import concordance_test

__all__ = ["concordance_test"]
