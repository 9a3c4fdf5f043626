import pytest

from permpipe.formats.name_parts import sheet_from_names, typing_errors


def levels(names):
    return {name: " ".join(dict.fromkeys(x)) for name, x in sheet_from_names(names.split()).items()}


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("mock_1 mock_2 drug_1 drug_2", {"group": "mock drug"}),
        ("WT1 WT2 KO1 KO2", {"group": "WT KO"}),
        ("ctrlA ctrlB heatA heatB", {"group": "ctrl heat"}),
        ("wt_a wt_b ko_a ko_b", {"group": "wt ko"}),
        ("1N 2N 3N 1T 2T 3T", {"group": "N T"}),
        ("x/S1_wt.bam x/S2_wt.bam x/S3_ko.bam x/S4_ko.bam", {"group": "wt ko"}),
        ("ctrl_r1 ctrl_r2 drug_low_r1 drug_low_r2", {"group": "ctrl drug_low"}),
        ("0uM_1 0uM_2 0.5uM_1 0.5uM_2", {"group": "0uM 0.5uM"}),
        ("G1_1 G1_2 G2_1 G2_2 G3_1 G3_2 G1_3 G2_3 G3_3", {"group": "G1 G2 G3"}),
        ("d0_1 d0_2 d7_1 d7_2", {"group": "d0 d7"}),
        ("control_1 control_2 contorl_3 drug_1 drug_2", {"group": "control drug"}),
        ("126_wt 127N_wt 127C_ko 128N_ko", {"group": "wt ko"}),
        ("P1_N P1_T P2_N P2_T P3_N P3_T", {"group": "N T", "subject": "P1 P2 P3"}),
        ("N_p1 N_p2 N_p3 T_p1 T_p2 T_p3", {"group": "N T", "subject": "p1 p2 p3"}),
        (
            "P1_pre P1_post P2_pre P2_post P3_pre P3_post",
            {"group": "pre post", "subject": "P1 P2 P3"},
        ),
        (
            "wt1_0h wt1_6h wt2_0h wt2_6h ko1_0h ko1_6h ko2_0h ko2_6h",
            {"group": "wt ko", "subject": "wt1 wt2 ko1 ko2", "time": "0h 6h"},
        ),
        (
            "wt_no_1 wt_no_2 wt_lps_1 wt_lps_2 ko_no_1 ko_no_2 ko_lps_1 ko_lps_2",
            {"group": "wt_no wt_lps ko_no ko_lps", "part_1": "wt ko", "part_2": "no lps"},
        ),
        ("a_-LPS_1 a_-LPS_2 a_+LPS_1 a_+LPS_2", {"group": "-LPS +LPS"}),
        ("WT-LPS-1 WT-LPS-2 WT+LPS-1 WT+LPS-2", {"group": "WT-LPS WT+LPS"}),
        ("CD4+_1 CD4+_2 CD4-_1 CD4-_2", {"group": "CD4+ CD4-"}),
        ("WT_1 WT_2 p53-/-_1 p53-/-_2", {"group": "WT p53-/-"}),
        ("x_0.5_1 x_0.5_2 x_1.5_1 x_1.5_2", {"group": "0.5 1.5"}),
        ("wt_1.1 wt_1.2 wt_2.1 wt_2.2 ko_3.1 ko_3.2", {"group": "wt ko", "subject": "1 2 3"}),
        ("Th1_1 Th1_2 Th2_1 Th2_2 Th9_1 Th9_2 Tr_1 Tr_2", {"group": "Th1 Th2 Th9 Tr"}),
        ("M0_D1 M0_D2 M1_D1 M1_D2 M2_D1 M2_D2", {"group": "M0 M1 M2", "subject": "D1 D2"}),
        ("S1_1 S1_2 R1_1 R1_2", {"group": "S1 R1"}),
        ("R175_r1 R175_r2 R273_r1 R273_r2", {"group": "R175 R273"}),
        ("101T 102T 101N 102N", {"group": "T N", "subject": "101 102"}),
        ("a_189 a_191 b_189 b_191", {"group": "a b", "subject": "189 191"}),
        ("S1 S2 S3 S4", {}),
        ("GSM1 GSM2 GSM3 GSM4", {}),
        ("liver heart lung skin", {}),
        ("1_exp1 2_exp1 1_exp2 2_exp2", {}),
        (
            " ".join(f"137719200{chip}_{x}" for chip in (3, 4) for x in "ABCD"),
            {},
        ),
    ],
)
def test_what_names_spell_out(names, expected):
    assert levels(names) == expected


@pytest.mark.parametrize("slip", ["a lesoin", "a lesin", "a lession", "a lesian"])
def test_a_slip_of_the_hand(slip):
    assert typing_errors(["a lesion", "a lesion", slip]) == {slip: "a lesion"}


@pytest.mark.parametrize(
    "pair",
    [
        "typical/atypical",
        "luminalA/luminalB",
        "stage II/stage III",
        "sample1/sample2",
        "male/female",
    ],
)
def test_words_that_are_meant_to_differ(pair):
    usual, rare = pair.split("/")
    assert typing_errors([usual, usual, rare]) == {}
