"""Every validation in one run, written to docs/validation.md."""

from validation.pages import write_page

INTRODUCTION = """\
# Validation

`make validate` reruns all of this: agreement with other implementations, the papers' tables, and
the level of each test. What does not reproduce, or does not hold, is shown too.
"""
MODULES = [
    "references",
    "levels",
    "small_studies",
    "any_design",
    "real_studies",
    "least_effect",
    "hidden_factors",
    "large_groups",
    "bounds",
    "null_f",
    "permutation",
    "designs",
    "margins",
    "trials",
    "enrichment",
    "survival",
    "survival_trials",
    "tail",
    "contamination",
    "concordance",
    "duration",
    "drift",
    "meta",
]

write_page("validation", INTRODUCTION, MODULES)
