"""Survival in trials: margins, one side, late entry, competing events, restricted means and
interactions. Every data set is simulated."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from permpipe.methods.survival.cohort import cohort_of
from permpipe.methods.survival.options import SurvivalOptions
from permpipe.methods.survival.problem import SurvivalProblem
from validation.pages import Table, verdict

Study = dict[str, Any]  # the arguments of `survival_test`
Simulation = Callable[[np.random.Generator], Study]
Sizes, Shares = tuple[int, ...], tuple[float, ...]
_PERMUTATIONS = 399
_DATA = "y", "time", "event", "strata", "covariates", "subject", "reference", "entry", "competing"


def _tests(simulate: Simulation, repeats: int) -> pd.DataFrame:
    """As `survival_test` gives them, without the curves and checks that take most of its time."""
    rng, found = np.random.default_rng(repeats), []
    for seed in range(repeats):
        study = simulate(rng) | {"permutations": _PERMUTATIONS, "seed": seed}
        cohort = cohort_of(*map(study.get, _DATA))
        problem = SurvivalProblem(cohort, SurvivalOptions.of_call(study))
        null = problem.null
        p = null.drawn.p_values(null.count(null.block(0, _PERMUTATIONS))[0])
        parametric = null.null_p(np.arange(len(null)), null.scores)
        found.append(np.c_[p, parametric, problem.effects(1)[0][1:, null.features].T])
    columns = ["p", "p_parametric", "effect_lower", "effect_upper"]
    return pd.DataFrame(np.concatenate(found), columns=columns)


def _covered(tests: pd.DataFrame, truth: float) -> str:
    ends = tests.dropna()
    return f"{((ends['effect_lower'] <= truth) & (truth <= ends['effect_upper'])).mean():.1%}"


def _censored(rng: np.random.Generator, due: Any, rate: Any) -> Study:
    end = rng.exponential(1 / rate, len(due))
    return {"time": np.minimum(due, end), "event": due <= end}


def _arms(sizes: Sizes, censored: Shares) -> tuple[Any, Any]:
    """Each sample's arm, and its odds of being censored."""
    share = np.repeat(censored, sizes)
    return np.repeat(np.arange(len(sizes)), sizes), share / (1 - share)


def _name(sizes: Sizes, censored: Shares) -> str:
    return f"{', '.join(map(str, sizes))}; {', '.join(f'{x:.0%}' for x in censored)} censored"


def hazard_ratio(
    rng: np.random.Generator, sizes: Sizes, censored: Shares, ratio: float, **keys: Any
) -> Study:
    arm, odds = _arms(sizes, censored)
    hazard = ratio**arm
    return {"y": arm, **_censored(rng, rng.exponential(1 / hazard), hazard * odds), **keys}


def restricted(
    rng: np.random.Generator, sizes: Sizes, censored: Shares, gain: float, **keys: Any
) -> Study:
    """Up to time 1, the second arm lives `gain` longer. Its curve is straight, and crosses the
    first's. Censoring is drawn again until both curves are known that far."""
    arm, odds = _arms(sizes, censored)
    straight = rng.random(len(arm)) / (2 * (np.exp(-1) - gain))
    while True:
        study = _censored(rng, np.where(arm, straight, rng.exponential(size=len(arm))), odds)
        last = [np.where(arm == x, study["time"], 0).argmax() for x in (0, 1)]
        if ((study["time"] >= 1) | study["event"])[last].all():
            return {"y": arm, **study, "restricted_to": 1, **keys}


def late_entry(rng: np.random.Generator, sizes: Sizes, number: bool = False, **keys: Any) -> Study:
    """The hazard rises with age. The second arm, or a higher value, enters at a higher age."""
    x = rng.normal(size=sum(sizes)) if number else np.repeat([0, 1], sizes)
    entry = rng.random(len(x)) * np.exp(0.8 * x) / 2
    due = np.sqrt(entry**2 + rng.exponential(size=len(x)))
    study = _censored(rng, due - entry, 0.6)
    return {"y": x, **study, "time": entry + study["time"], "entry": entry, **keys}


def competing(
    rng: np.random.Generator,
    sizes: Sizes,
    censored: Shares,
    ratio: float = 1,
    fitted: bool = False,
    **keys: Any,
) -> Study:
    """Fine and Gray's model. The competing event comes three times as fast in the second arm."""
    arm, odds = _arms(sizes, censored)
    z = rng.normal(size=len(arm)) + arm / 2
    risk, u = ratio**arm * np.exp(0.5 * z * fitted), rng.random(len(arm))
    own = u < 1 - 0.5**risk
    first = -np.log1p(-2 * (1 - (1 - u * own) ** (1 / risk)))
    study = _censored(rng, np.where(own, first, rng.exponential(3.0**-arm)), odds)
    study |= {"event": study["event"] & own, "competing": study["event"] & ~own}
    return {"y": arm, **study, "covariates": z if fitted else None, **keys}


def interaction(rng: np.random.Generator, size: int, genes: int = 0, effect: float = 0) -> Study:
    """Both the arm and the marker, which all genes go with, have effects of their own."""
    arm, marker = (np.arange(size) % 3 == 0) * 1.0, (np.arange(size) % 5 < 2) * 1.0
    table = pd.DataFrame({"arm": arm, "marker": marker})
    if genes:
        marker = rng.normal(size=size)
        table = pd.DataFrame(0.8 * marker[:, None] + 0.6 * rng.normal(size=(size, genes)))
        table = table.assign(arm=arm)
    hazard = np.exp(-0.7 * arm + 0.7 * marker + effect * arm * marker)
    other = "feature" if genes else "marker"
    study = _censored(rng, rng.exponential(1 / hazard), 0.3 + 0.4 * arm)
    return {"y": table, **study, "formula": f"~ arm * {other}", "test": f"arm:{other}"}


def contrast(rng: np.random.Generator, sizes: Sizes, censored: Shares) -> Study:
    """The middle arm's log hazard is the mean of the others'."""
    study = hazard_ratio(rng, sizes, censored, 2.0, contrasts={"bend": "b - (a + c) / 2"})
    return study | {"y": np.array(list("abc"))[study["y"]]}


def _one_sided(repeats: int) -> Table:
    designs = [
        ((50, 50), (0.3, 0.3)),
        ((30, 90), (0.1, 0.6)),
        ((30, 90), (0.6, 0.1)),
        ((100, 300), (0.6, 0.1)),
    ]
    kinds: list[tuple[str, Callable[..., Study], float, dict[str, Any]]] = [
        ("Hazard ratio 1.5", hazard_ratio, np.log(1.5), {"ratio": 1.5, "margin_ratio": 1.5}),
        ("Restricted mean −0.1", restricted, -0.1, {"gain": -0.1, "margin": -0.1}),
    ]
    rows = []
    for title, simulate, truth, keys in kinds:
        for sizes, censored in designs:
            own = partial(simulate, sizes=sizes, censored=censored, **keys)
            tests = _tests(partial(own, alternative="less"), repeats)
            # No statistic ties, so the other side's p is what this one leaves.
            other = tests.assign(p=1 - tests["p"] + 1 / (1 + _PERMUTATIONS))
            other["p_parametric"] = 1 - tests["p_parametric"]
            rates = [
                [(x[column] <= alpha + 1e-9).mean() for x in (tests, other)]
                for column, alpha in (("p", 0.05), ("p", 0.025), ("p_parametric", 0.025))
            ]
            shown = [" / ".join(f"{x:.1%}" for x in pair) for pair in rates]
            held = max(rates[0]) <= 0.06 and max(rates[1]) <= 0.032
            rows.append(
                [title, _name(sizes, censored), *shown, _covered(tests, truth), verdict(held)]
            )
    method = (
        f"Rejections with `less` / `greater` where the true effect equals the margin, in "
        f"{repeats:,} simulated trials. Restricted means are those of curves that cross, up to the "
        "first arm's mean time. The standard errors are 0.35 points at 2.5% and 0.5 at 5%."
    )
    header = [
        "Margin",
        "Arms",
        "`p` ≤ 5%",
        "`p` ≤ 2.5%",
        "`p_parametric` ≤ 2.5%",
        "95% interval covers",
    ]
    return Table(
        "Level of survival tests at a margin", method, [*header, "At most 6% and 3.2%"], rows
    )


def _two_sided(repeats: int) -> Table:
    even, uneven = (0.3, 0.3), (0.6, 0.1)
    cases: dict[str, Simulation] = {
        "Late entry in the larger arm; 20, 60": partial(late_entry, sizes=(20, 60)),
        "Late entry in the smaller arm; 60, 20": partial(late_entry, sizes=(60, 20)),
        "Late entry that goes with a number; 80": partial(late_entry, sizes=(80,), number=True),
        f"Gray; {_name((30, 90), uneven)}": partial(competing, sizes=(30, 90), censored=uneven),
        f"Gray; {_name((90, 30), uneven)}": partial(competing, sizes=(90, 30), censored=uneven),
        **{
            f"Fine–Gray with a covariate; {_name((60, 60), x)}": partial(
                competing, sizes=(60, 60), censored=x, fitted=True
            )
            for x in (even, uneven)
        },
        f"Restricted mean; {_name((15, 45), uneven)}": partial(
            restricted, sizes=(15, 45), censored=uneven, gain=0
        ),
        "Interaction of two factors; 60": partial(interaction, size=60),
        "Interaction of each of 50 genes with the arm; 60": partial(interaction, size=60, genes=50),
        f"A sum of three arms; {_name((20, 30, 40), (0.6, 0.3, 0.1))}": partial(
            contrast, sizes=(20, 30, 40), censored=(0.6, 0.3, 0.1)
        ),
    }
    rows = []
    for name, simulate in cases.items():
        tests = _tests(simulate, repeats // (5 if "genes" in name else 1))
        rates = (tests[["p", "p_parametric"]] <= 0.05).mean().tolist()
        rows.append(
            [name, *(f"{x:.1%}" for x in rates), _covered(tests, 0), verdict(rates[0] <= 0.06)]
        )
    method = (
        f"True nulls rejected at 5%, two-sided, in {repeats:,} simulated studies, or a fifth as "
        "many of genes. With late entry the hazard rises with age. The competing event comes three "
        "times as fast in one arm. In interactions both main effects have a log hazard ratio of "
        "0.7. The standard error is 0.6 points. Censoring that differs by arm biases Fine and "
        "Gray's model, which gets a warning, as do few at risk at a restricted mean's end."
    )
    header = ["Design; samples", "`p`", "`p_parametric`", "95% interval covers", "`p` at most 6%"]
    return Table("Level of survival tests beyond the log-rank", method, header, rows)


def _power(repeats: int) -> Table:
    arms: dict[str, Any] = {"sizes": (100, 100), "censored": (0.3, 0.3)}
    cases: dict[str, Simulation] = {
        "Non-inferiority at 1.5, with a true ratio of 1": partial(
            hazard_ratio, **arms, ratio=1.0, margin_ratio=1.5, alternative="less"
        ),
        "Equivalence within 1.5, with a true ratio of 1": partial(
            hazard_ratio, **arms, ratio=1.0, margin_ratio=1.5, alternative="equivalent"
        ),
        "A restricted mean that is longer by 0.1": partial(restricted, **arms, gain=0.1),
        "A subdistribution hazard ratio of 1.6": partial(competing, **arms, ratio=1.6),
        "An interaction of 0.9": partial(interaction, size=200, effect=0.9),
    }
    rows = []
    for name, simulate in cases.items():
        rates = (_tests(simulate, repeats)[["p", "p_parametric"]] <= 0.05).mean().tolist()
        rows.append([name, *(f"{x:.0%}" for x in rates), verdict(rates[0] >= rates[1] - 0.05)])
    method = f"Rejections at 5%, in {repeats:,} simulated trials of 200."
    header = ["Truth", "`p`", "`p_parametric`", "Within 5 points"]
    return Table("Power of survival tests beyond the log-rank", method, header, rows)


def run() -> list[Table]:
    return [_one_sided(2000), _two_sided(1200), _power(300)]


if __name__ == "__main__":
    print(*run(), sep="\n")
