"""Agreement with other implementations and with exact arithmetic, as the tests check it."""

import re
import subprocess
import sys

from validation.pages import ROOT, Table, verdict

# What is compared, with what, how closely, and the tests under tests/ that do it.
CHECKS = [
    (
        "Null-F",
        "Enumeration in fractions",
        "Equal counts",
        "methods/null_f/test_null_f.py::test_enumeration_equals_exact_arithmetic",
    ),
    (
        "Every permutation statistic",
        "Enumeration in fractions",
        "Equal counts",
        "methods/permutation/test_enumeration.py",
    ),
    (
        "Statistics, adjustments, combinations",
        "flip",
        "1e-9",
        "methods/permutation/test_against_r.py::test_flip",
    ),
    ("Moderated t and F", "limma", "1e-6", "engine/test_moderation_against_limma.py"),
    (
        "Scores",
        "Every flip in turn; `glm`; known truth",
        "1e-6",
        "methods/permutation/test_scores.py",
    ),
    (
        "Mixed models",
        "`lme`; `gls`; known truth",
        "1e-3",
        "methods/permutation/test_mixed_model.py",
    ),
    ("Shifts", "`wilcox.test`", "2e-3", "methods/permutation/test_shifts.py"),
    ("Terms, contrasts and subjects", "`lm`; limma", "1e-6", "design/test_against_r.py"),
    ("Survival", "`survdiff`; `coxph`", "1e-6", "methods/survival/test_against_r.py"),
    (
        "Survival in trials",
        "`coxph`; `survfit`; `cox.zph`; cmprsk",
        "1e-5",
        "methods/survival/test_r_data.py",
    ),
    ("Random effects", "metafor", "1e-6", "methods/meta/test_against_metafor.py"),
    ("maxT and minP", "multtest", "1e-9", "methods/permutation/test_against_r.py::test_multtest"),
    (
        "Unbalanced strata",
        "coin",
        "1e-7",
        "methods/permutation/test_against_r.py::test_coin_with_unbalanced_strata",
    ),
    (
        "Classical adjustments; `storey`",
        "`p.adjust`; qvalue",
        "1e-10; 1e-4",
        "multiplicity/test_adjustment.py::test_against_r",
    ),
    (
        "Contamination",
        "Flegr and Tureček's function",
        "p to 0.015",
        "methods/contamination/test_reference.py::test_the_authors_function",
    ),
    (
        "Contamination",
        "Enumeration in fractions",
        "Equal counts",
        "methods/contamination/test_exact.py",
    ),
    (
        "Concordance",
        "`epi.ccc`",
        "1e-9",
        "methods/concordance/test_statistics.py::test_agrees_with_epi_ccc",
    ),
    ("Duration weights", "Brute force", "Rounding", "methods/duration/test_weights.py"),
    (
        "Quantile normalisation",
        "limma",
        "Rounding",
        "datasets/test_normalization.py::test_quantiles_agree_with_limma",
    ),
    (
        "TMM, the filter and log-CPM",
        "edgeR",
        "1e-8",
        "datasets/test_counts.py::test_filter_factors_and_log_cpm_equal_edgers",
    ),
    ("RMA", "affy", "1e-6", "datasets/test_affymetrix.py::test_rma_equals_affy"),
    (
        "GEO files",
        "GEOquery",
        "Sums by sample",
        "formats/readers/test_public_files.py::test_values_agree_with_geoquery",
    ),
]


def _outcome(tests: str) -> str:
    command = [sys.executable, "-m", "pytest", "--quiet", f"tests/{tests}"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    counts = re.findall(r"\d+ (?:passed|failed|skipped)", done.stdout.splitlines()[-1])
    return f"{', '.join(counts)}: {verdict(done.returncode == 0 and 'passed' in ''.join(counts))}"


def run() -> list[Table]:
    method = (
        "R's output is stored under `tests/data`, with the scripts that made it; on R's own data "
        "sets the tests run R. Two peers are "
        "wrong on tied data, where permpipe equals exact enumeration: `mt.minP` splits ties of F "
        "in equal groups, and coin gives one p-value above 1."
    )
    rows = [[*check[:3], _outcome(check[3])] for check in CHECKS]
    return [
        Table(
            "Agreement with other implementations",
            method,
            ["What", "Against", "Within", "Cases"],
            rows,
        )
    ]


if __name__ == "__main__":
    print(*run(), sep="\n")
