import bz2
import gzip
import io
import lzma
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from permpipe.errors import InputError
from permpipe.formats import limits
from permpipe.formats.dates import parse_dates
from permpipe.formats.options import ReadOptions
from permpipe.formats.registry import read_sets, read_table
from permpipe.formats.text import read_text
from permpipe.formats.tsv import tsv_text
from tests.cases import warnings_of
from tests.support import DATA

HEADER, BODY = "id,site,dose\n", "007,Zürich,1.5\nA-1,Leeds,-2\n3,Leeds,\n"
CLEAN = HEADER + BODY
CELLS = {"id": ["007", "A-1", "3"], "site": ["Zürich", "Leeds", "Leeds"], "dose": ["1.5", "-2", ""]}


def cells(table):
    return table.cells.fillna("").to_dict("list")


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


SAVED = {
    **{x: CLEAN.encode(x) for x in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "classic Mac": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "decomposed": CLEAN.replace("ü", "u\u0308"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "unended": CLEAN[:-1],
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip twice": gzip.compress(gzip.compress(CLEAN.encode())),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(table=CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"'),
    "declared": "sep=|\n" + CLEAN.replace(",", "|"),
    "write.table": '"id" "site" "dose"\n"007" "Zürich" 1.5\n"A-1" "Leeds" -2\n"3" "Leeds" NA\n',
    "spaces": CLEAN.replace(",", " , ").replace("Leeds", '"Leeds "'),
    "formula for zeros": CLEAN.replace("007", '="007"'),
    "minus sign": CLEAN.replace("-2", "−2"),
    "title": "Doses\n\n" + CLEAN,
    "title with a comma": "Doses, spring 2021\n" + CLEAN,
    "padded titles": "Doses,,\nExported:,2021-04-03,\n,,\n" + CLEAN + ",,\n",
    "comments": "# one, two, three\n" + HEADER + "# none\n" + BODY,
    "code fence": f"```csv\n{CLEAN}```",
    "marked header": "# " + CLEAN,
    "margins": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "units": HEADER + ",,mg\n" + BODY,
    "totals": CLEAN + "Total,,-0.5\n",
    "footnote": CLEAN + "\nDoses are in mg\n",
    "joined files": CLEAN.replace("A-1", HEADER + "A-1"),
    **{x: CLEAN[:-1] + x for x in ("NA", "n/a", "NaN", "null", "#N/A", "#DIV/0!", ".", "-")},
}


@pytest.mark.parametrize("way", SAVED)
def test_one_table_saved_in_many_ways(save, way):
    assert cells(read_table(save(SAVED[way], "misleading.xlsx"))) == CELLS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows below"),
        ("# nothing\n\n", "holds no table"),
        ("<!DOCTYPE html><html>404</html>", "HTML page"),
        (gzip.compress(CLEAN.encode())[:-12], "truncated"),
        (zipped(a=CLEAN, b=CLEAN), "several files"),
        (zipped(mimetype="x" * 99)[:60], "damaged or truncated"),
        (b"PAR1\0\0\0\0", "damaged or truncated Parquet"),
        (b"%PDF-1.4", "PDF"),
        (CLEAN + "\0\0\0", "line 5: a zero byte"),
        ("id,arm\na,x,1\nb,x,2\n", "line 2: the row has 3 cells"),
        (CLEAN + "4,Leeds\n", "line 5: the row has 2 cells"),
        (CLEAN.replace("A-1,Leeds", "A-1,Leeds,UK"), "line 3: the row has 4 cells"),
        (CLEAN.replace("A-1,", 'A-1,"'), "line 3: a quotation mark"),
        ("a;b;c\n1,5;2,5;3,5\n1,5;2,5;3,5;\n1,5;;2,5;3,5\n1,5;2,5;3,5\n", "line 4: the row has 4"),
        ("a\tb\nx\t1,234\ny\t2,345\n", "line 2, column 'b': in '1,234'"),
        ("a;b\n1,5;1.234\n2,5;17\n", "line 2, column 'b': in '1.234'"),
        (CLEAN.encode() + b"4,Gen\xe8ve,1\n", "mixes UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_damage_and_ambiguity_are_named(save, content, message):
    with pytest.raises(InputError, match=f"file.csv.*{message}"):
        read_table(save(content))


def test_each_guess_can_be_overridden(save):
    content = "x:y\n#1:1.234\nЖук:-999\nNA:2.000,5\nend".encode("cp1251")
    options = ReadOptions(
        encoding="cp1251", delimiter=":", decimal="comma", header=False, skip=1, footer=1,
        comment="none", missing=-999,
    )  # fmt: skip
    table = read_table(save(content), options)
    assert cells(table) == {"column1": ["#1", "Жук", "NA"], "column2": ["1234", "", "2000.5"]}
    assert table.lines == (2, 3, 4)


def test_a_guessed_code_page_is_shown(save):
    text = "id,site\n1,Москва столица\n2,Новосибирск\n3,Нижний Новгород\n4,Екатеринбург\n"
    table = read_table(save(text.encode("cp1251")))
    assert table.cells["site"][1] == "Новосибирск"
    assert "cp1251, which gives 'Москва столица'" in warnings_of(table)[0]
    assert read_text(save("é\r\n".encode("utf-16"))) == "é\n"


def test_levels_that_look_missing_survive(save):
    table = read_table(save("id,drug,sign,dose,ct\nNA,None,-,none,ND\n001,A,+,5,30\n1,A,+,10,31\n"))
    assert table.verbatim["id"].tolist() == ["NA", "001", "1"]
    assert table.cells.iloc[0, 1:].tolist() == ["None", "-", "none", "ND"]


def test_lines_count_breaks_inside_cells_and_skipped_rows_are_told(save):
    table = read_table(save('id,note,x\n1,"a\n""b"", c",1\n#2,gone,2\n3,5" disc,3\n'))
    assert table.cells["note"].tolist() == ['a\n"b", c', '5" disc']
    assert table.lines == (2, 5)
    assert "line 4, which looks like data" in warnings_of(table)[0]


def test_a_header_of_numbers_is_doubted(save):
    assert "`header: false`" in warnings_of(read_table(save("1.5,2\n3,4\n")))[0]


def test_thousands_and_one_column(save):
    assert cells(read_table(save('a,b\n"1,234",1.5\n12,2\n')))["a"] == ["1234", "12"]
    assert cells(read_table(save("weight\n1,5\n2\n3,25\n"))) == {"weight": ["1.5", "2", "3.25"]}


def test_columns_are_found_in_any_case(save):
    table = read_table(save("Sample ID,x,x\na,1,2\nb,oops,3\n"))
    assert table.column("sample_id", "id") == "Sample ID"
    assert table.numbers("x#2").tolist() == [2, 3]
    with pytest.raises(InputError, match="line 3, column 'x': 'oops'"):
        table.numbers("x")


def ods(sheets):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p>'
        return f'<table:table-cell office:value-type="float" office:value="{value}">'

    def row(values):
        return "".join(cell(value) + "</table:table-cell>" for value in values)

    tables = "".join(
        f'<table:table table:name="{name}">'
        + "".join(f"<table:table-row>{row(values)}</table:table-row>" for values in rows)
        + "</table:table>"
        for name, rows in sheets.items()
    )
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f"<office:document-content>{body}</office:document-content>",
    }
    return zipped(**members)


def test_workbooks_and_parquet(save, tmp_path):
    expected = {"id": ["007", "b"], "dose": ["1.5", "2"], "day": ["2021-04-03", "2021-04-04"]}
    rows = [list(expected), ["007", 1.5, datetime(2021, 4, 3)], ["b", 2, datetime(2021, 4, 4)]]
    book = openpyxl.Workbook()
    book.active.append(["Cover page"])
    sheet = book.create_sheet("data")
    for row in [["Title"], [], *rows]:
        sheet.append([None, *row])
    book.save(tmp_path / "book.txt")
    pd.DataFrame(rows[1:], columns=rows[0]).set_index("id").to_parquet(tmp_path / "frame")
    for path in (tmp_path / "book.txt", tmp_path / "frame", DATA / "formats" / "simulated.xls"):
        assert cells(read_table(path)) == expected
    assert read_table(tmp_path / "book.txt").lines == (4, 5)

    path = save(ods({"one": [["a", "b"], [1, 2]], "Two": [["c", "d"], [3, 4.5]]}))
    assert "read sheet 'one', not 'Two'" in warnings_of(read_table(path))[0]
    for choice in ("two", 2):
        assert cells(read_table(path, ReadOptions(sheet=choice))) == {"c": ["3"], "d": ["4.5"]}
    with pytest.raises(InputError, match="Did you mean 'Two'"):
        read_table(path, ReadOptions(sheet="Twoo"))


@pytest.mark.parametrize(
    ("limit", "unit"),
    [("COLUMNS", "columns"), ("TABLE_CELLS", "cells"), ("LINE_LENGTH", "characters in one line")],
)
def test_limits(save, monkeypatch, limit, unit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match=f"more than 1 {unit}"):
        read_table(save(CLEAN))


def test_size_limits(save, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="row 1,048,576 and column 16,384"):
        read_table(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="more than 10 bytes"):
        read_text(save(gzip.compress(CLEAN.encode())), 10)
    with pytest.raises(InputError, match="expands to over"):
        read_text(save(gzip.compress(b"\n" * 2**20) * 150))


def test_oversized_files_are_refused_before_they_are_read_through(save, monkeypatch):
    """Each ends in damage, which a reader that went on would report instead."""
    noise = np.random.default_rng(0).bytes(2**20)
    with pytest.raises(InputError, match="expands to over"):
        read_text(save(gzip.compress(b"\n" * 2**20) * 110 + noise))
    monkeypatch.setattr(limits, "TABLE_CELLS", 2000)
    with pytest.raises(InputError, match="more than 2,000 cells"):
        read_table(save("a,b\n" + "1,2\n" * 900 + "1,2,3\n" + "1,2\n" * 900))
    assert len(read_table(save("a,b\n" + "1,2\n\n" * 900)).lines) == 900


@pytest.mark.parametrize(
    ("texts", "date_format"),
    [
        (["2021-04-03", "2021/4/23"], None),
        (["03/04/2021", "23/04/2021"], None),
        (["4/3/21", "4/23/21"], None),
        (["03.04.2021", "23.04.2021"], None),
        (["3-Apr-21", "April 23rd, 2021"], None),
        (["20210403", "23APR2021"], None),
        (["Sat, 3 Apr 2021 12:00 AM", "2021-04-23T00:00:00Z"], None),
        (["44289", "44309"], "excel"),
        (["093 2021", "2021-04-23"], "%j %Y"),
        (["21-04-03", "21-04-23"], "ymd"),
    ],
)
def test_dates(texts, date_format):
    dates = parse_dates(pd.Series([*texts, None]), date_format)
    assert dates.tolist() == [datetime(2021, 4, 3), datetime(2021, 4, 23), pd.NaT]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["04/04/2021", "03/04/2021"], "line 8.*03 April 2021 or 04 March 2021.*date_format: dmy"),
        (["21-04-13", "21-04-23"], "line 7.*may be"),
        (["23/04/2021", "04/23/2021"], "line 8.*not a date"),
        (["2021-04-03", "2021-02-30"], "line 8.*not a date"),
        (["44289", "44309"], "serial"),
    ],
)
def test_doubtful_dates(texts, message):
    with pytest.raises(InputError, match=message):
        parse_dates(pd.Series(texts, name="day"), lines=[7, 8])


def test_tsv_keeps_digits_and_disarms_formulas(tmp_path):
    names = ["=1+1", "@x", "-a", "+A1", "-1.5", 'tab\t"quote"', None]
    numbers = [0.1 + 0.2, 1e-300, -1.0, float("nan"), 1 / 3, float("inf"), 5.0]
    (tmp_path / "out.tsv").write_text(tsv_text(pd.DataFrame({"=name": names, "p": numbers})))
    back = pd.read_csv(tmp_path / "out.tsv", sep="\t", dtype=str)
    assert back["'=name"][:6].tolist() == ["'=1+1", "'@x", "'-a", "'+A1", *names[4:6]]
    assert back["p"].map(float).equals(pd.Series(numbers))


def test_gene_sets(save, shared):
    assert read_sets(save("a\t\tNA\tX\tX\t\r\n\r\nb\tna\tY\r\n")) == {"a": ["NA", "X"], "b": ["Y"]}
    assert len(read_sets(shared / "genesets" / "h.all.v7.0.symbols.gmt")) == 50
    for text, message in [
        ("a,na,X\n", "line 1: this is not"),
        ("a\t\tX\na\t\tY\n", "line 2.*twice"),
    ]:
        with pytest.raises(InputError, match=message):
            read_sets(save(text))


def test_floats_are_written_as_python_writes_them():
    rng = np.random.default_rng(0)
    values = rng.normal(size=20_000) * 10.0 ** rng.integers(-12, 20, 20_000)
    values = np.r_[values, values.round(2), 0.0, -0.0, 1e-4, 1e9, 5e-324, np.inf, -np.inf]
    assert tsv_text(pd.DataFrame({"x": values})).split() == ["x", *map(str, values.tolist())]
