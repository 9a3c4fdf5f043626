"""Random tables, written in random dialects by the csv module, read back equal."""

import csv
import gzip
import io
import random

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from permpipe.data.sources import MatrixSource, TableSource
from permpipe.errors import InputError
from permpipe.formats.grid import bulk_parsing, value_reader
from permpipe.formats.registry import read_table
from tests.formats.damage import COPIES

seeded = settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
words = st.text("abcXé01 ,;\t\"'-/#\n", max_size=6).map(lambda text: f"w{text}z")
numbers = st.none() | st.floats(allow_nan=False) | st.integers(-9999, 9999).map(lambda x: x / 100)
dialects = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from(",;\t|"),
        "decimal": st.sampled_from(".,"),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "missing": st.sampled_from(["", "NA", "NaN", "null", "#N/A"]),
        "above": st.sampled_from(["", "# a comment, with; marks\n", "Results of 2021\n\n", "\n"]),
        "pad": st.sampled_from(["", " "]),
        "gaps": st.booleans(),
        "gzip": st.booleans(),
    }
)


def written(rows, dialect):
    def spelled(cell):
        if isinstance(cell, float):
            cell = repr(cell).replace(".", dialect["decimal"])
        return (dialect["missing"] if cell is None else cell) + dialect["pad"]

    stream = io.StringIO(dialect["above"])
    stream.seek(0, io.SEEK_END)
    writer = csv.writer(
        stream, delimiter=dialect["delimiter"], quoting=dialect["quoting"], lineterminator="\n"
    )
    for at, row in enumerate(rows):
        writer.writerow(map(spelled, row))
        stream.write("\n" * (dialect["gaps"] and at % 3 == 1))
    content = stream.getvalue().replace("\n", dialect["end"]).encode(dialect["encoding"])
    return gzip.compress(content) if dialect["gzip"] else content


@st.composite
def tables(draw):
    """Unique ids, a column of text, then numbers, the first of which shows the decimal mark."""
    width, height = draw(st.integers(1, 4)), draw(st.integers(1, 7))
    ids = draw(st.lists(words, min_size=height, max_size=height, unique=True))
    rows = [[name, draw(words), *(draw(numbers) for _ in range(width))] for name in ids]
    rows[0][2] = 0.5
    return [["probe", "description", *(f"s{at}" for at in range(width))], *rows]


@seeded
@given(tables(), dialects)
def test_tables(save, rows, dialect):
    table = read_table(save(written(rows, dialect)))
    assert table.cells.columns.tolist() == rows[0]
    assert table.cells.iloc[:, :2].to_numpy().tolist() == [row[:2] for row in rows[1:]]
    found = np.transpose([table.numbers(name) for name in rows[0][2:]])
    np.testing.assert_array_equal(found, np.array([row[2:] for row in rows[1:]], float))


@pytest.mark.usefixtures("either_parser")
@seeded
@given(tables(), dialects)
def test_matrices(read, monkeypatch, rows, dialect):
    monkeypatch.setattr(bulk_parsing, "_BLOCK", 40)
    dataset = read(written(rows, dialect))
    assert dataset.values.columns.tolist() == [row[0] for row in rows[1:]]
    assert dataset.annotation["description"].tolist() == [row[1] for row in rows[1:]]
    expected = np.array([row[2:] for row in rows[1:]], float)
    np.testing.assert_array_equal(dataset.values.loc[rows[0][2:]].T, expected)


def test_the_kernel_rounds_as_python_does(read, monkeypatch):
    monkeypatch.setattr(value_reader, "_KERNEL_CELLS", 0)
    rng = np.random.default_rng(0)
    values = rng.normal(size=5000) * 10.0 ** rng.integers(-8, 18, 5000)
    texts = [
        form % x for form in ("%s", "%.15g", "%.17g", "%.18e", "%+.3f") for x in values.tolist()
    ]
    # Half way between two floats, and as near to that as eighteen digits come.
    texts += [f"{2**52 + at}.{rest}" for at in range(300) for rest in ("5", "49", "51", "50")]
    texts += ["-0", "5.", ".5", "1E3", "1e-400", "1e400", "0" * 30 + "1", "9" * 19, "-inf"]
    found = read("probe\ta\n" + "".join(f"g{at}\t{x}\n" for at, x in enumerate(texts))).values
    assert found.to_numpy().tobytes() == np.array(list(map(float, texts))).tobytes()


def outcome(source):
    try:
        dataset = source.read(2)
    except InputError as error:
        return str(error)
    return dataset.values.to_csv(), dataset.notes, dataset.warnings


def test_mangled_text_never_crashes_and_reads_alike_in_the_kernel(save, monkeypatch):
    rng = random.Random(0)
    scraps = [
        *',;\t \n\r"#.-+e\\0x',
        "NA",
        '""',
        "\n\n",
        "\xa0",
        "\ufeff",
        "1,5",
        "Total",
        "é",
        "inf",
    ]
    rows = [["probe", "a", "name", "b"], *([f"g{x}", "1.5", "n", f"-{x}e1"] for x in range(5))]
    monkeypatch.setattr(bulk_parsing, "_BLOCK", 20)
    for _ in range(5 * COPIES):
        delimiter = rng.choice(",;\t ")
        text = list("".join(delimiter.join(row) + "\n" for row in rows))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(text))
            text[at : at + rng.choice([0, 0, 1, 3, 12])] = rng.choice(scraps)
        path = save("".join(text))
        outcome(TableSource(table=path))
        source = MatrixSource(matrix=path, format=rng.choice([{}, {}, {"missing": "1.5"}]))
        found = []
        for threshold in (0, 10**9):
            monkeypatch.setattr(value_reader, "_KERNEL_CELLS", threshold)
            found.append(outcome(source))
        assert found[0] == found[1], "".join(text)
