"""Cut and changed copies of each kind of file give a dataset or an InputError, and nothing else."""

import lzma
import random
import shutil
from collections import Counter
from contextlib import suppress

import pytest
import yaml

from permpipe.data.sources import SOURCES
from permpipe.errors import InputError
from permpipe.formats.registry import read_sets
from permpipe.init.starter import config_for
from tests.cases import CASES
from tests.formats.damage import COPIES
from tests.formats.grid.test_shapes import star
from tests.formats.readers.test_margins import MARGINS
from tests.formats.readers.test_typed_files import SAVED

FILES = ("matrix", "table", "samples", "annotation")
LONG = {"long": {"sample": "SampleID", "feature": "Assay", "value": "NPX"}, "beyond_limit": "tied"}


def mutated(content, rng):
    changed = bytearray(content)
    # Most of what can go wrong lies in the headers.
    at = rng.randrange(min(len(content), rng.choice([40, 400, 1500, len(content)])))
    kind = rng.randrange(5)
    if kind == 0:
        del changed[at:]
    elif kind == 1:
        changed[at] ^= 1 << rng.randrange(8)
    elif kind == 2:
        del changed[at : at + rng.randrange(1, 200)]
    elif kind == 3:
        changed[at:at] = rng.choice(
            [b"\n", b"\t", b",", b'"', b"<", b"[x]\n", b"-", b"9" * 30, b"e999"]
        )
    else:
        lines = content.splitlines(keepends=True)
        lines.insert(rng.randrange(min(len(lines), 12)), lines.pop(rng.randrange(len(lines))))
        return b"".join(lines)
    return bytes(changed)


@pytest.mark.parametrize(
    ("file", "keys"),
    [
        ("class-row/peaks-coded.csv", {}),
        (
            "family-first-platform/GSE999999_family.soft",
            {"matrix": "GSE999999_series_matrix.txt", "annotation": "."},
        ),
        (
            "featurecounts-paths/counts.txt",
            {"samples": "samples.csv", "normalize": {"method": "tmm"}},
        ),
        ("gct-minus-666/profiles.gct", {}),
        ("geo-packed-characteristics/series_matrix.txt", {}),
        ("gmx-read-as-gmt/sets.gmx", None),
        ("magetab-two-headers/methylation.data.txt", {}),
        ("maxquant/proteinGroups.txt", {}),
        ("mtx/matrix.mtx", {}),
        ("mtx/features.tsv", {"matrix": "matrix.mtx"}),
        ("olink-long/npx.csv", LONG),
        ("olink-long/npx.csv", {"table": ".", **LONG}),
        ("sdrf-repeated-rows/study.sdrf.txt", {"matrix": "expression.tsv", "samples": "."}),
        ("sections-called-truncated/FinalReport.txt", {}),
        ("sections-called-truncated/S1.RCC", {"matrix": ""}),
        ("tcga-clinical/clinical_patient.txt", {"table": "."}),
        ("xlsx-error-cells/errors.xlsx", {"table": "."}),
        ("star/s.ReadsPerGene.out.tab", {"matrix": ""}),
        ("margins/adat", {}),
        ("margins/metabolon", {}),
        ("margins/olink", {"beyond_limit": "tied"}),
        ("gds-full-numeric-ids/GDS9999_full.soft", {}),
        ("nanostring-class-first/counts.tsv", {}),
        ("r/simulated.RData", {"format": {"sheet": "set"}}),
    ],
)
def test_a_result_or_one_message(tmp_path, save, file, keys):
    path = tmp_path / file
    if file.startswith("star/"):
        save(star(1, 20), file), save(star(2, 30), "star/t.ReadsPerGene.out.tab")
    elif file.startswith("margins/"):
        save(MARGINS[path.name], file)
    elif file.startswith("r/"):
        save(lzma.decompress(SAVED.read_bytes()), file)
    else:
        shutil.copytree((CASES / file).parent, path.parent)

    def read():
        if keys is None:
            return read_sets(path)
        given = keys if "table" in keys else {"matrix": ".", **keys}
        paths = {k: path if x == "." else path.parent / x for k, x in given.items() if k in FILES}
        source = SOURCES["table" if "table" in keys else "matrix"](**given | paths)
        return source.normalized(source.read(1))

    read()
    content, rng, outcomes = path.read_bytes(), random.Random(file), Counter()
    for _ in range(COPIES):
        path.write_bytes(mutated(content, rng))
        try:
            outcomes[bool(read())] += 1
        except InputError as error:
            outcomes["\n" not in str(error)] += 1
    assert outcomes == {True: COPIES}


@pytest.mark.parametrize(
    "file", ["censored-survival/followup.csv", "long-parameters-pooled/adlb.csv"]
)
def test_init_gives_a_config_or_one_message(tmp_path, save, file):
    content, rng, written = (CASES / file).read_bytes(), random.Random(file), 0
    for _ in range(COPIES):
        with suppress(InputError):
            written += "datasets" in yaml.safe_load(
                config_for(save(mutated(content, rng)), tmp_path)
            )
    assert written
