"""Groups contaminated with false negatives (Flegr and Tureček 2020, Biology Open 9: bio045948)."""

from permpipe.methods.contamination.problem import ContaminationProblem, contamination_test
from permpipe.methods.contamination.scan import SkewnessScan, skewness_scan

__all__ = ["ContaminationProblem", "SkewnessScan", "contamination_test", "skewness_scan"]
