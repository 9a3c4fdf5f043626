"""What stands above a matrix's features. All data are simulated."""

import numpy as np
import pandas as pd
import pytest

from permpipe.data.sources import MatrixSource
from permpipe.errors import InputError


def test_a_grid_of_words_only(save):
    file = save("field,value\nage,old\nsex,m\n" + "".join(f"f{x},text\n" for x in range(20)))
    with pytest.raises(InputError, match="number"):
        MatrixSource(matrix=file).read(1)


LOGS = np.random.default_rng(0).normal(8, 1, (60, 6)).round(3)
COUNTS = np.random.default_rng(0).poisson(np.geomspace(200, 0.5, 60)[:, None], (60, 6))
MEASURED = "7.511,6.703,7.128,7.292,7.91,7.037"
TAKEN, DOUBTED = ["rows-taken-for-traits"], ["traits-among-features"]


def read(save, head, values=LOGS):
    body = pd.DataFrame(values).add_prefix("G", axis=0).to_csv(header=False)
    dataset = MatrixSource(matrix=save(f"{head}\n{body}")).read(1)
    return dataset, [x.code for x in dataset.warnings if x.code != "columns-unlike-samples"]


@pytest.mark.parametrize(
    ("rows", "values", "taken", "said"),
    [
        ("status,0,0,0,1,1,1", LOGS, 1, TAKEN),
        ("status,0,0,0,1,1,1", COUNTS, 1, TAKEN),
        ("LPS,0,0,0,2.5,2.5,2.5", LOGS, 1, TAKEN),
        ("DDX11L1,0,0,1,1,0,0", COUNTS, 0, DOUBTED),
        ("G99,0,0,1,1,0,0", COUNTS, 0, []),
        ("Class,0,0,0,1,1,1", LOGS, 1, []),
        ("AGE,41,52,63,38,70,55", LOGS, 1, TAKEN),
        (f"AGE,{MEASURED}", LOGS, 0, DOUBTED),
        (f"Glucose,{MEASURED}", LOGS, 0, []),
        (f"Glucose,{MEASURED}\nDrug,{MEASURED}", LOGS, 0, DOUBTED),
        (f"dose,0,0,1,1,5,5\nGlucose,{MEASURED}", LOGS, 1, TAKEN + DOUBTED),
        (f"DAS,{MEASURED}\nsex,m,f,m,f,m,f", LOGS, 2, []),
    ],
    ids=lambda x: x[:12] if isinstance(x, str) else "",
)
def test_first_rows(save, rows, values, taken, said):
    dataset, codes = read(save, f"gene,a,b,c,d,e,f\n{rows}", values)
    assert dataset.values.shape[1] == 60 + len(rows.splitlines()) - taken
    assert codes == said


@pytest.mark.parametrize(
    ("above", "names", "taken"),
    [
        (",Control,,,Treated,,", "a,b,c,d,e,f", True),
        (",Raw counts,,,Normalised,,", "a,b,c,d,e,f", False),
        (",Liver study,,,Smith lab,,", "WT_1,WT_2,KO_1,KO_2,WT_3,KO_3", False),
    ],
)
def test_headings_above_the_names(save, above, names, taken):
    dataset, codes = read(save, f"{above}\ngene,{names}")
    assert ("line1" in dataset.sheet) == taken
    assert codes == ([] if taken else ["headings-passed-over"])
