import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from support import scattered

MATRIX = np.array([[1500, -2.25, 3], [0.5, 5, -6]], np.float32)
PLAIN = "1500.0,-2.25,3.0\n0.5,5.0,-6.0\n"
LABELLED = "name,x,y,z\n{},1500,-2.25,3\nb,0.5,5,-6\n"

CLEAN = {
    "commas": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": "  1500  -2.25   3\n   .5   +5.    -6  \n",
    "semicolons": PLAIN.replace(",", ";"),
    "tabs and spaces": "1500\t-2.25 3\n0.5 5\t-6\n",
    "indented by tabs": "\t1500 -2.25 3\n\t0.5 5 -6\n",
    "padded commas": "1500 , -2.25,\t3\n0.5,\t5,\t-6\n",
    "quotes": '"1500", "-2.25" ,"3"\n"0.5","5","-6"',
    "one row in quotes": '"1500","-2.25","3"\n0.5,5,-6\n',
    "one column in quotes": '"1500",-2.25,3\n"0.5",5,-6\n',
    "Windows line ends": PLAIN.replace("\n", "\r\n"),
    "doubled line ends": PLAIN.replace("\n", "\r\r\n"),
    "Mac line ends": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "DOS end of file": PLAIN + "\x1a",
    "blank lines": "\n \n1500,-2.25,3\n\t\n\n0.5,5,-6\n\n",
    "Fortran": "1.5D+03 -0.225d1 3.0Q0\n5.0E-001 5 -6\n",
    "typographic minus": PLAIN.replace("-", "\N{MINUS SIGN}"),
}

DRESSED = {
    "header": ("x,y,z\n" + PLAIN, "line 1"),
    "header with digits": ("x1,2nd,3 m\n" + PLAIN, "line 1"),
    "header of three lines": ('"gain\n\n% of 2","b\n#","c"\n' + PLAIN, "line 1"),
    "title with an inch mark": ('A 5" pipe\n# in mm\n' + PLAIN, "comments on line 2"),
    "title": ("Run 3\n" + PLAIN, "'Run 3'"),
    "title with a comma": ("Stiffness, March\n\n" + PLAIN, "line 1"),
    "title and header": ("Loads; 3, in kN\nx,y,z\n" + PLAIN, "line 2"),
    "padded title": ("Loads,,\n,,\nx,y,z\n" + PLAIN + ",,\n", "lines 2, 6"),
    "export details": ("Rows,2,\nDate,2024-01-31,\nx,y,z\n" + PLAIN, "'Rows,2,'"),
    "units": ("t,y,z\n,m,s\n" + PLAIN, "line 2"),
    "spaced title": ("Results of 2024\n" + PLAIN.replace(",", " "), "line 1"),
    "title of two words": ("My matrix\n" + PLAIN.replace(",", " "), "line 1"),
    "title of sizes": ("2 x 3 matrix\nx y z\n" + PLAIN.replace(",", " "), "line 1"),
    "comments": ("# a\n% b\n1500,-2.25,3 # c\n// d\n0.5,5,-6\n", "lines 1, 2, 3, 4"),
    "labels": ("a,1500,-2.25,3\nb,0.5,5,-6\n", "'a', 'b'"),
    "labels and header": (LABELLED.format('"a, ""b""\nc"'), "column 1"),
    "labels with spaces": ("row 1\t1500\t-2.25\t3\nrow 2\t0.5\t5\t-6\n", "'row 1'"),
    "labels on the right": ("1500,-2.25,3,a\n0.5,5,-6,b\n", "column 4"),
    "dates": ("2024-01-31 12:00,1500,-2.25,3\n2024-02-01 12:00,0.5,5,-6\n", "column 1"),
    "pandas": (",0,1,2\n0,1500.0,-2.25,3.0\n1,0.5,5.0,-6.0\n", "an index"),
    "pandas, names": (",x,y,z\n75,1500,-2.25,3\n25,0.5,5,-6\n", "an index"),
    "pandas, filtered": (",0,1,2\n7,1500,-2.25,3\n4,0.5,5,-6\n", "an index"),
    "pandas, labels": (",10,20,50\na,1500,-2.25,3\nb,0.5,5,-6\n", "line 1"),
    "pandas, named index": ("t,0,1,2\n0,1500,-2.25,3\n1,0.5,5,-6\n", "an index"),
    "pandas, saved twice": (",Unnamed: 0,x,y,z\n0,0,1500,-2.25,3\n1,1,0.5,5,-6\n", "column 2"),
    "pandas, two levels": (",,x,y,z\na,1,1500,-2.25,3\na,2,0.5,5,-6\n", "column 2"),
    "pandas, printed": ("     0     1  2\n0 1500 -2.25  3\n1  0.5     5 -6\n", "an index"),
    "pandas, tabs": ("\tx\ty\tz\n0\t1500\t-2.25\t3\n1\t0.5\t5\t-6\n", "an index"),
    "id": ("ID,x,y,z\n17,1500,-2.25,3\n4,0.5,5,-6\n", "an index"),
    "numbered": ("#,x,y,z\n1,1500,-2.25,3\n2,0.5,5,-6\n", "an index"),
    "R, write.csv": ('"","V1","V2","V3"\n"1",1500,-2.25,3\n"2",0.5,5,-6\n', "an index"),
    "R, write.table": ('"V1" "V2" "V3"\n"1" 1500 -2.25 3\n"2" 0.5 5 -6\n', "an index"),
    "R, no column names": ('"1" 1500 -2.25 3\n"2" 0.5 5 -6\n', "an index"),
    "quoted numbers as names": ('"10","20","50"\n' + PLAIN, "line 1"),
    "title above pandas": ("Run 3, final\n,0,1,2\n0,1500,-2.25,3\n1,0.5,5,-6\n", "'Run 3, final'"),
    "title as wide": ("a, b, c, d\n,0,1,2\n0,1500,-2.25,3\n1,0.5,5,-6\n", "'a, b, c, d'"),
    "title as wide as names": ("a, b, c, d\n,x,y,z\n7,1500,-2.25,3\n4,0.5,5,-6\n", "an index"),
    "title above print": ("The loads in kN\n  0 1 2\n0 1500 -2.25 3\n1 0.5 5 -6\n", "an index"),
    "label like a comment": (LABELLED.format('"% share"'), "'% share'"),
    "comment among labels": (LABELLED.format("# in kN, m, s, K\na"), "comments on line 2"),
    "decimal commas": ("1,5E+03;-2,25;3\n0,5;5;-6\n", "decimal"),
    "decimal commas, tabs": ("1500\t-2,25\t3\n0,5\t5\t-6\n", "decimal"),
    "decimal commas, spaces": ("1500 -2,25 3\n0,5 5 -6\n", "decimal"),
    "decimal commas, quoted": ('1500,"-2,25",3\n"0,5",5,-6\n', "decimal"),
    "Excel's separator line": ("sep=|\n" + PLAIN.replace(",", "|"), "separator"),
    "separator at the end": (PLAIN.replace("\n", ",\n"), "after column 3"),
    "margin": (",x,y,z\n,1500,-2.25,3\n,0.5,5,-6\n", "which is empty"),
}

FAULTY = [
    ("", "the file is empty"),
    ("x,y\n", "the file holds no numbers"),
    ("1,2,3\n4,5\n6,7,8\n", "line 2: ragged: 2 cells, but line 1 has 3"),
    ("1 2\n3 4 5\n6 7 8\n", "line 1: ragged"),
    ("a,1,2\nb,3,4,5\nc,6,7,8\n", "line 1: ragged"),
    ("x,y\n1,5,2,5\n3,5,4,5\n", "line 1: ragged: the header has 2 cells"),
    ("1,2,3\n4,5", "line 2: truncated"),
    ("1.250000e+03,2.250000e+03\n3.250000e+03,4.250000e+0", "line 2: truncated"),
    ('1,2\n3,"4', "line 2: a quote is left open"),
    ("1,,3\n4,5,6\n", "line 1, column 2: the cell is empty"),
    (",2,3\n4,5,6\n", "line 1, column 1: the cell is empty"),
    (",0\n0,1\n", "line 1, column 1: the cell is empty"),
    (",,1,2\n0,5,6,7\n1,5,6,7\n2,5,6,7\n", "line 1, column 1: the cell is empty"),
    ("1,2,\n4,5,6\n", "line 1, column 3: the cell is empty"),
    ("1\t\t3\n4\t5\t6\n", "line 1, column 2: the cell is empty"),
    ("1\t2\n\t\n4\t5\n", "line 2, column 1: the cell is empty"),
    ("x,y,z\n1,2,\n4,5,\n", "line 2, column 3: the cell is empty"),
    ('"x\n%",y,z\n1,2,\n4,5,\n', "line 3, column 3: the cell is empty"),
    ('1\n""\n3\n', "line 2, column 1: the cell is empty"),
    ('x\n""\n3\n', "line 2, column 1: the cell is empty"),
    ('1\n3\n""\n', "line 3, column 1: the cell is empty"),
    ("x,y\n,\n1,2\n", "line 2: the cells below the header are empty"),
    (",x,y\na,,\nb,1,2\n", "line 2: the cells below the header are empty"),
    ("1,oops,3\n4,5,6\n", "line 1, column 2: 'oops' is not"),
    ("oops,2,3\n4,5,6\n", "line 1, column 1: 'oops' is not"),
    ("a,1,oops\nb,3,4\n", "line 1, column 3: 'oops' is not"),
    ("1,2\nx,y\n3,4\n", "line 2, column 1: 'x' is not"),
    ("1,2\n#DIV/0!,4\n", "line 2, column 1: '#DIV/0!' is not"),
    ("1,2,#N/A\n3,4,#N/A\n", "line 1, column 3: '#N/A' is not"),
    ("x\nabout 1.5\n2\n", "line 2: 'about 1.5' is not"),
    ("1,2\n3,1_0\n", "line 2, column 2: '1_0' is not"),
    ("1,2\n3,1e39\n", "line 2, column 2: '1e39' is too large for FP32"),
    ("1,2\n3,1e999\n", "line 2, column 2: '1e999' is too large for FP32"),
    ("1,2\n3,4\0\0", "line 2: a NUL byte"),
    ("1,5;2.5\n", "line 1, column 2: ambiguous: the '.' in '2.5', beside '1,5'"),
    ("1.234;12\n999;5.678\n", "line 1, column 1: ambiguous"),
    ("1,234\t12\n999\t5,678\n", "line 1, column 1: ambiguous"),
    ('"1,234",12\n999,5\n', "line 1, column 1: ambiguous"),
    ("1.234,5;2,5\n", "line 1, column 1: '1.234,5' has its digits grouped"),
    ("1 234\t2 345\n3 456\t4 567\n", "line 1, column 1: '1 234' has its digits grouped"),
    ("1,5\n2,05\n", "line 2: ambiguous"),
    ("0,5\n-0,25\n", "line 2: ambiguous"),
    ("1,50E-03\n2,25E+00\n", "line 1: ambiguous"),
    ("1\t\t\n\t2\t\n\t\t3\n", "line 1, column 2: the cell is empty"),
    ("x\ty\n1\t\n4\t\n", "line 2, column 2: the cell is empty"),
    ("n,x,y\nmass,1,2\n% share,3,4\n", "line 3: ambiguous: a comment, or a row"),
    ("n,x,y\n# of parts,3,4\nmass,1,2\n", "line 2: ambiguous: a comment, or a row"),
    ("Stiffness, in N\n1,2,3\n2,5,6\n", "line 1: ambiguous"),
    (" My matrix\n 1 5 6\n 2 7 8\n", "line 1: ambiguous"),
    ("1.O\n2\n3\n", "line 1, column 1: '1.O' is not"),
    ("l.5,2,3\n", "line 1, column 1: 'l.5' is not"),
    (b"\x961.5,2\n\x963.5,4\n", "line 1, column 1: '\ufffd1.5' has a byte that is not UTF-8"),
    ("1.5\n\n2.5\n3.5\n", "line 2: ambiguous: in one column, a blank line"),
    ("x\n1.5\n\n2.5\n", "line 3: ambiguous: in one column, a blank line"),
    ("2\n3\n" + ".5\n" * 6, "line 1: ambiguous: '2' may be data or a size line, as may the next"),
    ("My matrix\n1 5 6\n2 7 8\n", "line 1: ambiguous"),
    ("a,1,2\nb,3,4\nTotal,4,6\n", "line 3: ambiguous"),
]


@pytest.mark.parametrize("form", CLEAN)
def test_spellings_that_need_no_note(read, form):
    matrix, notes = read(CLEAN[form])
    assert_array_equal(matrix, MATRIX, strict=True)
    assert notes == []


@pytest.mark.parametrize("form", DRESSED)
def test_what_surrounds_the_matrix_is_skipped_and_named(read, form):
    text, named = DRESSED[form]
    matrix, notes = read(text)
    assert_array_equal(matrix, MATRIX, strict=True)
    assert named in " ".join(notes)


@pytest.mark.parametrize("mark", ["\ufeff", ""], ids=["marked", "unmarked"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_unicode_encodings(read, mark, encoding, pack):
    assert_array_equal(read(pack((mark + PLAIN).encode(encoding)), "M.CSV")[0], MATRIX)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_unmarked_utf_16_may_start_with_an_accent(read, encoding):
    assert_array_equal(read(("Übung\n" + PLAIN).encode(encoding))[0], MATRIX)


@pytest.mark.parametrize(
    ("encoding", "label"),
    [("cp1252", "Größe…"), ("cp1251", "Строка 1"), ("cp932", "表ソ"), ("gbk", "第1行")],
)
def test_code_pages(read, encoding, label):
    assert_array_equal(read(LABELLED.format(label).encode(encoding))[0], MATRIX)


@pytest.mark.parametrize(("text", "message"), FAULTY)
def test_a_fault_is_named_with_its_place(refusal, text, message):
    assert refusal(text).startswith(message)


@pytest.mark.parametrize(
    "cell",
    ["n/a", "NA", "#N/A", "#DIV/0!", "null", "True", "-", "****", "(2)", "2-", "5%", "1e", "1+2j",
     "1.5kg", "1.#INF", "0x1p3"],
)  # fmt: skip
def test_a_malformed_number_never_passes_for_a_header_or_a_label(refusal, cell):
    for text in (f"{cell},{cell}\n1,2\n", f"{cell},1\n{cell},2\n", f"{cell}\n1\n"):
        assert refusal(text) == f"line 1, column 1: {cell!r} is not a real number"


HALVES = [[0.5, 0.25], [0.25, 0.5]]
BELOW = ".5,.25\n.25,.5\n"


@pytest.mark.parametrize(
    ("text", "option", "if_yes", "if_no"),
    [
        ("0,1\n" + BELOW, "header", HALVES, [[0, 1], *HALVES]),
        ("0,1,2\n.5,.5,.5\n", "header", [[0.5] * 3], [[0, 1, 2], [0.5] * 3]),
        ("0,1\n7,.5\n9,.5\n", "header", [[7, 0.5], [9, 0.5]], [[0, 1], [7, 0.5], [9, 0.5]]),
        ("0\n.5\n.25\n", "header", [[0.5], [0.25]], [[0], [0.5], [0.25]]),
        ("My small table\n0 1 2\n.5 .5 .5\n", "header", [[0.5] * 3], [[0, 1, 2], [0.5] * 3]),
        ("land,2019,2020\na,.5,.25\nb,.25,.5\n", "header", HALVES, [[2019, 2020], *HALVES]),
        ("w,w\n10,20\n" + BELOW, "header", HALVES, [[10, 20], *HALVES]),
        ("x,y\n-,kg\n" + BELOW, "header", HALVES, "'-' is not a real number"),
        ("2,2\n" + BELOW, "header", HALVES, [[2, 2], *HALVES]),
        ("2\n.5\n.25\n", "header", [[0.5], [0.25]], [[2], [0.5], [0.25]]),
        ("2\n" + BELOW, "header", HALVES, "ragged"),
        ("2 3\n.5 1 1\n1 1 .5\n", "header", [[0.5, 1, 1], [1, 1, 0.5]], "ragged"),
        ("1O\n2\n3\n", "header", [[2], [3]], "'1O' is not a real number"),
        ("1O,2,3\n", "index", [[2, 3]], "'1O' is not a real number"),
        ("0,.5\n1,.5\n2,.5\n", "index", [[0.5]] * 3, [[0, 0.5], [1, 0.5], [2, 0.5]]),
        ("t,x\n1,.5\n2,4\n3,.5\n", "index", [[0.5], [4], [0.5]], [[1, 0.5], [2, 4], [3, 0.5]]),
        (",y\n.5,.25\n.25,.5\n", "index", [[0.25], [0.5]], HALVES),
        ("My matrix\n1 5 6\n2 7 8\n", "index", [[5, 6], [7, 8]], [[1, 5, 6], [2, 7, 8]]),
    ],
)
def test_what_could_be_data_or_names_is_asked(read, refusal, text, option, if_yes, if_no):
    assert f"--{option} yes" in refusal(text)
    assert read(text, selector=f"{option}=yes")[0].tolist() == if_yes
    if isinstance(if_no, str):
        assert if_no in refusal(text, selector=f"{option}=no")
    else:
        assert read(text, selector=f"{option}=no")[0].tolist() == if_no


@pytest.mark.parametrize(
    ("text", "options", "rows"),
    [
        ("10,20\n" + BELOW, "header=yes", HALVES),
        ("5%,10%\n" + BELOW, "header=yes", HALVES),
        ("Run 3\n1.5,2.5\n" + BELOW, "header=yes", HALVES),
        ("x,y\n" + BELOW, "header=yes", HALVES),
        ("x,y\n" + BELOW, "header=no", HALVES),
        ("9,8,7\n4,.5,.25\n6,.25,.5\n", "header=yes:index=yes", HALVES),
        (",0,1\n0,.5,.25\n1,.25,.5\n", "header=yes:index=yes", HALVES),
        ("a,.5,.25\nb,.25,.5\n", "index=yes", HALVES),
        ("id,x\n4,.5\n", "index=no", [[4, 0.5]]),
    ],
)
def test_the_user_may_say_so_unasked(read, text, options, rows):
    assert read(text, selector=options)[0].tolist() == rows


@pytest.mark.parametrize(
    ("text", "option", "cause"),
    [("1,2\n", "header=yes", "no numbers"), ("1\n2\n", "index=yes", "no numbers"),
     ("1\n", "index=maybe", "'maybe'")],
)  # fmt: skip
def test_an_answer_that_cannot_hold_is_refused(refusal, text, option, cause):
    assert cause in refusal(text, selector=option)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 1 .5\n2 3 7\n", "coordinates"),
        ("0 0 .5\n0 0 .5\n", "coordinates"),
        ("row,col,value\n0,0,.5\n4,1,7\n", "coordinates"),
        ("1 1 5\n1 2 6\n2 2 7\n3 1 8\n", "coordinates"),
        ("3 3 3\n3 3 6\n1 2 7\n2 1 8\n", "coordinates"),
        ("".join(f"{i:e} {i:e} {i / 3:e}\n" for i in range(1, 5)), "coordinates"),
        ("0,5\n0,25\n", "decimal comma"),
        ("Wert\n3,5\n1,5\n", "decimal comma"),
        ("3,1416\n-2,7183\n", "decimal comma"),
    ],
)
def test_what_may_be_no_table_is_read_as_one_only_if_told(read, refusal, text, cause):
    message = refusal(text)
    assert cause in message
    assert "--index no" in message
    rows = [line.replace(",", " ").split() for line in text.splitlines() if not line[0].isalpha()]
    assert_array_equal(read(text, selector="index=no")[0], np.array(rows, float).astype("f4"))


@pytest.mark.parametrize(
    "text",
    [
        *(
            "1 2 3\n4 5 6\n",
            "1 2\n3.5 4.5\n",
            "0 1 2\n3 4 5\n",
            "1 2 3\n.5 .5 .5\n",
            "2 2\n5 6\n7 8\n",
        ),
        *("1 1 1\n" * 3, "1 0\n0 1\n", "2 1 1\n1 2 1\n1 1 2\n", "1 0 0\n0 1 0\n0 0 .5\n"),
        *("0 .5\n1 .5\n", "1 5\n2 6\n3 7\n", "0 1 2\n3 4 5\n6 7 8\n9 10 11\n", "1 20\n3 400\n"),
        *("1 1000\n2 2000\n", "0 1 2\n1 .5 3\n.5 .25 .5\n", "0 1\n1 .5\n"),
        *("1.0 1.0 2.5\n1.0 2.0 3.5\n2.0 1.0 4.5\n2.0 2.0 5.5\n", "1.5\n\n2.5\n\n3.5\n"),
    ],
)
@pytest.mark.parametrize("separator", ", ")
def test_other_tables_of_numbers_are_data_with_no_note(read, text, separator):
    matrix, notes = read(text.replace(" ", separator))
    assert matrix.tolist() == np.loadtxt(text.splitlines(), ndmin=2).tolist()
    assert notes == []


@pytest.mark.parametrize(
    ("text", "rows", "note"),
    [("1e-60 0.1-100\n", [[0, 0]], "became zero: 2"), ("1,250;2,500\n", [[1.25, 2.5]], "decimal")],
)
def test_a_change_of_values_gets_a_note(read, text, rows, note):
    matrix, notes = read(text)
    assert matrix.tolist() == rows
    assert note in notes[-1]


@pytest.mark.parametrize(
    ("levels", "index"),
    [
        ([["w"], [0, 1, 2, 3]], True),
        ([["w"], [0, 1, 2, 3]], False),
        ([["a", "b"], [0, 1]], False),
        ([["a", "b"], [0.1, 0.2]], True),
        ([["a", "b", "c", "d"], [0]], True),
        ([["w"], [10, 20], [0, 1]], True),
        ([[0, 1], [0, 1]], True),
    ],
)
@pytest.mark.parametrize("labels", [range(3), list("pqr")])
@pytest.mark.parametrize("separator", ",\t")
def test_levels_of_columns_from_pandas(read, rng, levels, index, labels, separator):
    values = rng.standard_normal((3, 4)).astype(np.float32)
    frame = pd.DataFrame(values, labels, pd.MultiIndex.from_product(levels))
    text, options = frame.to_csv(index=index, sep=separator), None if index else "header=yes"
    assert_array_equal(read(text, selector=options)[0], values, strict=True)


@pytest.mark.parametrize(
    "text", ["m,m\n0,0\n.5,.5\n", "m,s\n0,1\n.5,.5\n", ",m,m\na,0,1\nb,.5,.5\n"]
)
def test_integers_below_a_row_of_units_are_data(read, text):
    assert read(text)[0].shape == (2, 2)


@pytest.mark.parametrize("text", ['"V1"\n"1" 6.5\n', " 0\n0 6.5\n"], ids=["R", "pandas"])
def test_one_entry_has_its_name_and_index(read, text):
    assert read(text)[0].tolist() == [[6.5]]


def test_rounded_numbers_need_no_last_line_end(read, rng):
    doubts = 0
    for values in rng.random((150, 2, 2)).round(6):
        matrix, notes = read("\n".join(",".join(map(str, row)) for row in values.tolist()))
        assert_array_equal(matrix, values.astype(np.float32))
        doubts += any("may be truncated" in note for note in notes)
    assert doubts


def test_inf_and_nan_are_numbers_not_names(read):
    assert_array_equal(read("NaN,-Infinity\ninf,1\n")[0], [[np.nan, -np.inf], [np.inf, 1]])


WAYS_OF_SAVING = {
    "separator": [",", ", ", ";", "\t", " "],
    "title": ["", "# note\n", "Stiffness matrix of the beam, in kN\n\n"],
    "header": [False, True],
    "labels": [False, True],
    "quotes": ["{}", '"{}"'],
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "cp1252"],
    "line_end": ["\n", "\r\n"],
}


def test_ordinary_ways_of_saving_combine(read, rng):
    special = np.float32([0, 1, 2, np.inf, -np.inf, np.nan, 1e-45, np.finfo(np.float32).max])
    for _ in range(300):
        shape = rng.integers(1, 5, 2)
        is_special = rng.random(shape) < rng.choice([0, 0.3, 1])
        matrix = np.where(is_special, rng.choice(special, shape), scattered(rng, shape, -140, 127))
        way = {key: options[rng.integers(len(options))] for key, options in WAYS_OF_SAVING.items()}
        content = as_table(matrix, **way)
        assert_array_equal(read(content)[0], matrix, repr(content), strict=True)


def as_table(matrix, separator, title, header, labels, quotes, encoding, line_end):
    rows = [[f"{value:.8e}" for value in row] for row in matrix.tolist()]
    if separator == ";" and matrix.shape[1] > 1:
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    if header:
        rows.insert(0, [f"µm{j}" for j in range(matrix.shape[1])])
    if labels:
        rows = [[f"été{i}", *row] for i, row in enumerate(rows)]
    text = title + "".join(separator.join(map(quotes.format, row)) + "\n" for row in rows)
    return text.replace("\n", line_end).encode(encoding)
