"""Layouts beyond the cases, and the near misses that must stay as they are."""

import numpy as np
import pandas as pd
import pytest

from permpipe.data.outcomes import read_outcomes
from permpipe.data.sources import MatrixSource, TableSource
from permpipe.errors import InputError
from permpipe.formats.registry import read_sets, read_table
from permpipe.formats.sample_ids import pair_up
from tests.cases import CASES

ROWS = "a,1,2,3,4\nb,5,6,7,8\nc,9,1,2,3\n"


def star(forward, reverse):
    tallies = "N_unmapped\t9\t9\t9\nN_noFeature\t9\t9\t9\n"
    return f"{tallies}g1\t{forward + reverse}\t{forward}\t{reverse}\n"


@pytest.mark.parametrize(
    ("name", "texts", "keys", "counts"),
    [
        ("{}.ReadsPerGene.out.tab", [star(1, 20), star(2, 30)], {}, [20, 30]),
        ("{}_ReadsPerGene.out.tab", [star(10, 11), star(15, 14)], {}, [21, 29]),
        (
            "{}ReadsPerGene.out.tab",
            [star(1, 20), star(2, 30)],
            {"value_columns": "forward"},
            [1, 2],
        ),
        ("{}.htseq.txt", ["g1\t4\n__no_feature\t9\n", "__no_feature\t9\ng1\t5\n"], {}, [4, 5]),
        ("{}.txt", [f"g1\t{x}\n_empty\t9\n_lowaqual\t9\n" for x in (4, 5)], {}, [4, 5]),
        ("{}/quant.sf", [f"Name\tTPM\tNumReads\ng1\t1\t{x}\n" for x in (4.5, 6)], {}, [4.5, 6]),
    ],
)
def test_a_folder_with_a_file_for_each_sample(tmp_path, save, name, texts, keys, counts):
    save("sample,group\ns,a\nt,b\n", "in/samples.csv")
    for sample, text in zip("st", texts, strict=True):
        path = save(text, "in/" + name.format(sample))
    dataset = MatrixSource(matrix=tmp_path / "in", **keys).read(1)
    assert dataset.values.to_dict() == {"g1": dict(zip("st", counts, strict=True))}
    with pytest.raises(InputError, match="holds one sample"):
        MatrixSource(matrix=path).read(1)


@pytest.mark.parametrize(
    ("text", "message"),
    [("g1\t4\n", "differ in their features"), ("g1\t4\ng2", "not laid out like"), ("", "empty")],
)
def test_a_sample_that_is_cut_short_is_not_passed_over(tmp_path, save, text, message):
    save("g1\t4\ng2\t5\n", "in/s.counts"), save(text, "in/t.counts")
    with pytest.raises(InputError, match=message):
        MatrixSource(matrix=tmp_path / "in").read(1)


def test_a_folder_of_rcc_files(tmp_path, save):
    for name in "st":
        save((CASES / "sections-called-truncated" / "S1.RCC").read_bytes(), f"in/{name}.RCC")
    values = MatrixSource(matrix=tmp_path / "in").read(1).values
    assert values["GENE001"].to_dict() == {"s": 887, "t": 887}
    assert not any(x.startswith(("POS", "NEG")) for x in values)


def test_classes_above_the_ids(read):
    assert read(f"type,WT,WT,KO,KO\ngene,s,t,u,v\n{ROWS}").sheet["type"].tolist() == [
        "WT",
        "WT",
        "KO",
        "KO",
    ]


@pytest.mark.parametrize("row", ["x,ND,ND,ND,ND", "x,<1,<2,<1,<2", "x,fail,fail,fail,fail"])
def test_a_first_feature_without_values_is_no_header(read, row):
    with pytest.raises(InputError, match=r"line 2.*is not a number"):
        read(f"gene,s,t,u,v\n{row}\n{ROWS}")


def test_several_kinds_of_value_need_a_choice(read):
    text = f"Hybridization REF,s,s,t,t\nReporter REF,Cy3,Cy5,Cy3,Cy5\n{ROWS}"
    with pytest.raises(InputError, match='`value_columns: "\\* Cy3"`'):
        read(text)
    assert read(text, value_columns="* Cy5").values["a"].to_dict() == {"s": 2, "t": 4}
    text = f"gene,s_count,s_FPKM,t_count,t_FPKM\n{ROWS}"
    assert "several columns for each sample" in read(text).warnings[0]
    assert read(text, value_columns="*_count").values["a"].to_dict() == {"s": 1, "t": 3}
    with pytest.raises(InputError, match=r"no column of matrix.csv is like"):
        read(text, value_columns="*_tpm")


def test_a_sheet_that_names_an_exports_columns_in_full_keeps_its_numbers(read):
    sheet = "id,group\nLFQ intensity ctrl_1,a\nLFQ intensity drug_1,b\n"
    dataset = read((CASES / "maxquant" / "proteinGroups.txt").read_bytes(), sheet)
    assert dataset.values.shape == (2, 40)
    assert "7 rows marked as controls, decoys" in dataset.warnings[0]


def test_an_export_whose_lines_lost_their_last_tabs(read):
    text = "Protein.Group\tProtein.Names\ts\tt\na\tA\t1\nb\tB\t2\nc\tC\t3\t4\n"
    assert read(text).values.count().tolist() == [1, 1, 2]
    with pytest.raises(InputError, match="has 3 cells"):
        read(text.replace("Protein.", ""))


def test_a_matrix_with_no_header(read):
    assert "stand where the samples' ids should" in read("G1,10,20\nG2,5,6\nG3,1,2\n").warnings[0]


def test_a_column_unlike_the_samples(read):
    rng = np.random.default_rng(0)
    values = np.c_[rng.normal(8, 2, (50, 1)) + rng.normal(0, 0.3, (50, 5)), rng.random(50)]
    text = "gene,s,t,u,v,w,q\n" + "".join(
        f"g{at},{','.join(map(str, x))}\n" for at, x in enumerate(values)
    )
    assert "The values of 'q' are unlike" in read(text).warnings[0]
    assert not read(text, annotation_columns="q").warnings


@pytest.mark.parametrize(
    ("written", "samples", "pairs"),
    [
        (["S1", "S1_b"], ["x/S1_b.bam", "x/S1.bam"], {"S1": "x/S1.bam", "S1_b": "x/S1_b.bam"}),
        (["S1"], ["S1Aligned.out.bam"], {"S1": "S1Aligned.out.bam"}),
        (["S1"], ["S1_tumour.bam", "S1_normal.bam"], {}),
        (["1", "2"], ["a_1.bam", "b_2.bam"], {}),
        (["S1"], ["S1_old"], {}),
    ],
)
def test_ids_inside_paths(written, samples, pairs):
    assert pair_up(written, samples) == pairs


def test_rows_of_one_sample_must_agree(read):
    with pytest.raises(InputError, match=r"line 3, column 'arm': the id 's' is repeated.*disagree"):
        read("gene,s\na,1\n", "Source Name,Scan Name,arm\ns,1.fq,x\ns,2.fq,y\n")


def test_a_sheet_in_sections(save):
    table = read_table(save("[Header],\nDate,today\n,\n[Data],\nSample_ID,arm\ns,x\n"))
    assert table.cells.to_dict("list") == {"Sample_ID": ["s"], "arm": ["x"]}


def test_words_that_may_be_groups(save):
    rows = "".join(
        f"{x},{y}\n" for x, y in zip(["++", "--"] * 3, ["no", "unknown"] * 3, strict=True)
    )
    dataset = TableSource(table=save(f"genotype,smokes\n{rows}")).read(1)
    assert dataset.sheet.notna().all().all()
    assert "'unknown' in 'smokes'" in dataset.warnings[0]


def test_a_level_named_like_its_column_is_no_second_header(save):
    assert len(read_table(save("treatment,site\ntreatment,a\ncontrol,b\n")).lines) == 2


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("tied", [0.25, 2, 7, 20]), ("half", [0.25, 2, 7, 10]), ("missing", [np.nan, 2, 7, np.nan])],
)
@pytest.mark.usefixtures("either_parser")
def test_beyond_a_limit(read, save, rule, expected):
    cells = ["<0,5", "2,0", "7", ">10"]
    long = "sample;what;x\n" + "".join(f"{x};a;{y}\n" for x, y in zip("stuv", cells, strict=True))
    keys = {"sample": "sample", "feature": "what", "value": "x"}
    datasets = [
        read(f"gene;s;t;u;v\na;{';'.join(cells)}\nb;1;2;3;4\n", beyond_limit=rule),
        read(long, long=keys, beyond_limit=rule),
        read(long.replace(";a;", ";").replace("what;x", "a"), samples_in="rows", beyond_limit=rule),
        TableSource(table=save(long), long=keys, beyond_limit=rule).read(1),
    ]
    for dataset in datasets:
        np.testing.assert_array_equal(dataset.values["a"], expected)


def test_limits_in_a_sample_sheet(read):
    dataset = read("gene,s,t\na,1,2\n", "id,crp\ns,<1\nt,4\n", beyond_limit="half")
    assert dataset.sheet["crp"].tolist() == ["0.5", "4"]


def test_limits_that_say_too_little(save):
    path = save("x,band\n<LOD,<40\n<5,40-60\n3,>60\n")
    dataset = TableSource(table=path, beyond_limit="tied").read(1)
    assert sorted(dataset.sheet["band"]) == ["40-60", "<40", ">60"]
    assert "lie beyond a limit that other cells give" in dataset.warnings[0]
    with pytest.raises(InputError, match="line 2, column 'x': '<LOD' gives no positive limit"):
        TableSource(table=path, beyond_limit="half").read(1)


def test_a_long_table_with_visits(save):
    path = save(
        "USUBJID,ARM,VISIT,PARAMCD,AVAL\n1,a,v1,HB,9\n1,a,v2,HB,8\n2,b,v1,HB,7\n2,b,v1,NA,140\n"
    )
    keys = {"sample": "USUBJID", "feature": "PARAMCD", "value": "AVAL"}
    with pytest.raises(InputError, match=r"lines 2 and 3: .*differ in 'VISIT'"):
        TableSource(table=path, long=keys).read(1)
    dataset = TableSource(table=path, long=keys | {"sample": ["USUBJID", "VISIT"]}).read(1)
    assert dataset.values["HB"].to_dict() == {"1 v1": 9, "1 v2": 8, "2 v1": 7}
    assert dataset.values["NA"]["2 v1"] == 140
    assert dataset.sheet["ARM"].tolist() == list("aab")


def test_viral_loads():
    found = read_outcomes(pd.Series(["0", "100", "101", "<20", ">1e7", "TND"]), positive_above=100)
    assert found.positive.tolist() == [False, False, True, False, True, False]
    with pytest.raises(InputError, match="'<200'"):
        read_outcomes(pd.Series(["<200"]), positive_above=100)


def test_what_geo_and_cls_say_themselves(read, save):
    series = (
        '!Sample_geo_accession\t"GSM1"\t"GSM2"\n'
        '!Sample_characteristics_ch1\t"note: a; b: c"\t"note: d"\n'
        "!series_matrix_table_begin\nID_REF\tGSM1\tGSM2\n1.1\t1\t2\n1.2\t3\t4\n!series_matrix_table_end\n"
    )
    platform = (
        "^PLATFORM = GPL1\n!platform_table_begin\nID\tSymbol\tTitle\n"
        '1.1\tA\t"5 end\n1.2\tB\t3 end"\n!platform_table_end\n'
    )
    dataset = read(series, annotation=save(platform, "platform"))
    assert dataset.annotation["symbol"].to_dict() == {"1.1": "A", "1.2": "B"}
    assert dataset.sheet["note"].tolist() == ["a; b: c", "d"]
    assert read("gene,s,t\na,1,2\n", "#NUMERIC\n#dose\n1 2\n").sheet["dose"].tolist() == ["1", "2"]


def test_counts_with_points_between_thousands(read):
    text = "gene;s;t\na;870;2.077\nb;1.500;12\n"
    assert "`decimal: comma`" in read(text).warnings[0]
    assert read(text, format={"decimal": "comma"}).values["a"].tolist() == [870, 2077]


def test_a_total_below_ids_that_are_not_in_the_first_column(read):
    dataset = read(
        "Code Class,Name,s\n" + "".join(f"Endogenous,{x},1\n" for x in "abc") + "Total,,3\n"
    )
    assert dataset.values.columns.tolist() == list("abc")


def test_a_gmx_file_with_a_title(save):
    assert read_sets(save("My sets\n\nA\tB\nna\tna\ng1\tg2\ng3\n")) == {
        "A": ["g1", "g3"],
        "B": ["g2"],
    }


def test_further_headers_with_a_column_added(save):
    table = read_table(save("id,age,new\npatient,years,1\nCDE_ID:,CDE_ID:1,2\nP1,50,3\n"))
    assert table.cells["age"].tolist() == ["50"]


@pytest.mark.parametrize(
    ("columns", "samples"),
    [
        ("Intensity|Intensity a|Intensity b", ["a", "b"]),
        ("Intensity L|Intensity H|Intensity a|Intensity L a|Intensity H a", ["H a", "L a"]),
        ("Intensity a|Intensity a___1|Intensity b|Intensity b___1", ["a", "b"]),
        ("Reporter intensity 0|Reporter intensity 1|Reporter intensity count 0", ["0", "1"]),
        (
            "|".join(f"Reporter intensity corrected {x}" for x in ("1", "2", "1 a", "2 a")),
            ["1 a", "2 a"],
        ),
        ("LFQ intensity 1|LFQ intensity 2|LFQ intensity 1 b", ["1", "1 b", "2"]),
    ],
)
def test_maxquants_sums_are_no_samples(read, columns, samples):
    row = "|5" * (columns.count("|") + 1)
    assert read(f"Protein IDs|{columns}\np{row}\nq{row}\n").values.index.tolist() == samples


def test_spectronauts_word_for_missing(read):
    rows = "p,Filtered,2\nq,3,4\n"
    dataset = read(f"PG.Genes,[1] s.raw.PG.Quantity,[2] t.raw.PG.Quantity\n{rows}", "id\nt\ns\n")
    assert dataset.values.fillna(0).to_dict() == {"p": {"s": 0, "t": 2}, "q": {"s": 3, "t": 4}}


def test_fragpipes_peptides(read):
    header = (
        "Peptide Sequence\tCharges\tMapped Proteins\ts Spectral Count\ts Intensity\tt Intensity"
    )
    dataset = read(f"{header}\nAAK\t1,2\t\t3\t70\t80\nCCK\t2\tx\t1\t50\t60\n")
    assert dataset.values["AAK"].to_dict() == {"s": 70, "t": 80}


def test_a_plex_set_is_not_one_sample(tmp_path, save):
    text = (CASES / "sections-called-truncated" / "S1.RCC").read_text()
    save(text.replace("Endogenous,", "Endogenous2s,"), "in/s.RCC")
    with pytest.raises(InputError, match="PlexSet"):
        MatrixSource(matrix=tmp_path / "in").read(1)


def test_a_counters_file_with_points_between_thousands(tmp_path, save):
    save("N_unmapped\t9\t9\t9\ng\t1.500\t2\t1.498\n", "in/s.ReadsPerGene.out.tab")
    with pytest.raises(InputError, match=r"line 2: '1\.500' is no whole count"):
        MatrixSource(matrix=tmp_path / "in").read(1)


def test_a_series_matrix_saved_as_csv(read):
    text = (CASES / "geo-packed-characteristics" / "series_matrix.txt").read_text()
    with pytest.raises(InputError, match="saved again without its tabs"):
        read(text.replace("\t", ","))


def test_a_slip_in_a_long_tables_group(read):
    text = "s,g,arm,x\na,f,drug,1\na,g,Drug,2\nb,f,none,3\nb,g,none,4\n"
    (warning,) = read(text, long={"sample": "s", "feature": "g", "value": "x"}).warnings
    assert "line 3, column 'arm': sample 'a' has both 'drug' and 'Drug'" in warning


def test_genomestudios_ids_follow_its_index(read):
    dataset = read("Index,TargetID,s.AVG_Beta,t.AVG_Beta\n1,cg1,0.1,0.2\n2,cg2,0.3,0.4\n")
    assert dataset.values.columns.tolist() == ["cg1", "cg2"]
