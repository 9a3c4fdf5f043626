"""A method from outside the package: is each feature's range wider in one group than the other?"""

import numpy as np
import pandas as pd

from permpipe.design.variables import factor
from permpipe.engine.problem import Problem
from permpipe.engine.rearrangements import Shuffles
from permpipe.methods.analysis import ResamplingAnalysis
from permpipe.report.blocks import Section, p_value_plot, results_table
from permpipe.result import Result
from permpipe.settings import Text


class RangeProblem(Problem):
    def __init__(self, y, groups, options):
        self.features, self.y = y.columns, y.to_numpy()
        self.first = factor(y, groups, "group").values == 0
        self.rearrangements = Shuffles(
            self.first, permutations=options.permutations, seed=options.seed
        )
        self.observed = self.gap(self.y)

    def gap(self, y):
        return abs(np.ptp(y[self.first], axis=0) - np.ptp(y[~self.first], axis=0))

    def tally(self, start, stop):
        orders = (order for batch in self.rearrangements.batches(start, stop) for order in batch)
        return {"reached": sum(self.gap(self.y[order]) >= self.observed - 1e-9 for order in orders)}

    def finish(self, counts, threads):
        p = self.rearrangements.p_values(counts["reached"])
        table = pd.DataFrame({"feature": self.features, "statistic": self.observed, "p": p})
        return Result("range", table, self.rearrangements.describe())


class Range(ResamplingAnalysis):
    report = __name__
    tested_key = "group"

    group: Text

    def design(self):
        return {"group": [self.group]}

    def prepare(self, study):
        return RangeProblem(study.values(), study.samples.column(self.group, "group"), self)

    def headline(self, result):
        return self.discoveries(result, f"differ in range by {self.group}")


def section(analysis, study, result):
    return Section([results_table(result), p_value_plot(result)], "Ranges were compared.")
