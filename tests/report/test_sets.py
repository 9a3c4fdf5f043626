"""What the report says of `sets` and `combine`, for a method other than the first to have them."""

import numpy as np
import pandas as pd


def test_a_survival_report_describes_the_sets_that_were_tested(project):
    rng, ids = np.random.default_rng(0), [f"s{i}" for i in range(40)]
    risk, values = rng.normal(size=40), rng.normal(8, 1, (30, 40))
    values[:5] += risk
    values[5:10] -= risk
    genes = [f"g{i}" for i in range(30)]
    pd.DataFrame(values, genes, ids).to_csv(project.folder / "matrix.csv", index_label="gene")
    sheet = {"sample": ids, "days": rng.exponential(np.exp(-2 * risk)), "died": np.arange(40) > 4}
    pd.DataFrame(sheet).to_csv(project.folder / "samples.csv", index=False)
    plain = {"dataset": "d", "method": "survival", "time": "days", "status": "died", "event": True}
    sets = {"harmful": genes[:5], "protective": genes[5:10]}
    asked = {
        "plain": {},
        "enriched": {"sets": sets, "combine": "enrichment"},
        "within": {"sets": sets},
        "together": {"combine": "tippett"},
    }
    project.configure(
        datasets={"d": {"matrix": "matrix.csv", "samples": "samples.csv"}},
        analyses={name: plain | own | {"permutations": 999} for name, own in asked.items()},
    ).analyse()
    top, *sections = project.report("d").split("<section ")
    assert "harmful (up)" in top
    assert "protective (down)" in top
    said = {
        "Gene sets (2) were tested for enrichment against all 30 genes": ["enriched"],
        "positive where the risk rises": ["enriched"],
        "genes go with a higher risk (up)": ["enriched"],
        "combined within sets non-parametrically (fisher;": ["within"],
        "combined into one test non-parametrically (tippett;": ["together"],
        ">Sets</h3>": ["within", "together"],
    }
    own = dict(zip(asked, sections, strict=False))
    assert {text: [name for name in own if text in own[name]] for text in said} == said
