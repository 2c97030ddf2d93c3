"""CSV and plain text as people save them."""

import csv
import gzip
import io
import lzma
import re
import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from matfree_cur.readers.inputs import open_input
from matfree_cur.readers.table import TableFormat

A = np.array([[1.5, -2.25, 3000.5], [4, 5e-5, 6], [1234.5, 0.5, 7]])
BODY = "1.5,-2.25,3000.5\n4,5e-05,6\n1234.5,0.5,7\n"
TEXT = "x,Größe,z\n" + BODY
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")
LABELLED = "".join(f"{name},{line}\n" for name, line in zip("abc", BODY.split(), strict=True))
QUOTED = re.sub("[abc]", lambda name: f'"{ord(name[0]) ** 2 % 1000}"', LABELLED)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("tables") / "A.csv"

    def run(data, fill=None, **given):
        file.write_bytes(data.encode() if isinstance(data, str) else data)
        source = open_input([file], fill=fill, table=TableFormat(**given))
        return source.family(source.ts[0])

    return run


SPELLINGS = {
    "bare": BODY,
    **{
        name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "Shift JIS": ("温度,圧力,ポ\n" + BODY).encode("shift_jis"),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "xz": lzma.compress(TEXT.encode()),
    **{f"separator {each!r}": TEXT.replace(",", each) for each in (*";\t| ", ", ", " \t ", " ; ")},
    "CR": TEXT.replace("\n", "\r"),
    "empty lines": TEXT.replace("\n", "\r\n\n  \n"),
    "empty row under the names": TEXT.replace("z\n", "z\n,,\n"),
    "empty rows at the end": TEXT + ",,\n" * 50,
    "empty margins": "".join(f",{line},\n" for line in TEXT.split()),
    "comments": "# made on 3 May\n% 1 2 3\n" + BODY + "# 3 rows\n",
    "title": "Run 5\n\n" + BODY,
    "notes": "Results,,\nRows,3,\nExported,2024-01-02,\n\n" + TEXT,
    "short note": "Rows,3\n" + BODY,
    "units": "x,y,z\nm,-,kg\n" + BODY,
    "no units": "x,y,z\n-,-,-\n" + BODY,
    "groups of names": ",flow,\nx,y,z\n" + BODY,
    "sep line": "sep=;\n" + EUROPEAN,
    "decimal commas": EUROPEAN,
    "decimal commas and blanks": EUROPEAN.replace(";", " "),
    "quoted decimal commas": '"1,5","-2,25","3000,5"\n4,5e-05,6\n"1234,5","0,5",7\n',
    "thousands points": EUROPEAN.replace("3000", "3.000"),
    "thousands spaces": EUROPEAN.replace("3000", "3\u00a0000").encode("cp1252"),
    "thousands commas": TEXT.replace("3000.5", '"3,000.5"'),
    "Fortran": BODY.replace("e-", "D-").replace(",", "   "),
    "typeset minus": TEXT.replace("-", "\u2212"),
    "row names": "name,x,y,z\n" + LABELLED,
    "numbered names": "Run 5\nsite\tx\ty\tz\n"
    + re.sub("([abc]),", r"Site \1 1,", LABELLED).replace(",", "\t"),
    "thousands blanks": EUROPEAN.replace("3000", "3 000").replace(";", "\t"),
    "R": '"x" "y" "z"\n' + QUOTED.replace(",", " "),
    "R with years": '"2019" "2020" "2021"\n' + QUOTED.replace(",", " "),
    "R's CSV with years": '"","2019","2020","2021"\n' + QUOTED,
    "R without row names": '"2019","2020","2021"\n' + BODY,
    "words such as true": "word,x,y,z\n" + LABELLED.replace("b", "false").replace("c", "true"),
    "names that are True and False": "False,True,All\n" + BODY,
    "pandas with identifiers": pd.DataFrame(A, [7157, 1956, 672]).to_csv(),
    "pandas": pd.DataFrame(A).to_csv(),
    "pandas with names": pd.DataFrame(A, [0.1, 0.2, 0.3], [*"xyz"]).to_csv(),
    "pandas with dates": pd.DataFrame(A, pd.date_range("2020", periods=3, freq="h")).to_csv(),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_table_as_people_save_it(read, spelling):
    assert_array_equal(read(SPELLINGS[spelling]), A)


@settings(max_examples=40)
@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(-1e300, 1e300)),
    st.sampled_from(",;\t| "),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.booleans(),
    st.booleans(),
)
def test_any_matrix_comes_back_exactly(read, matrix, separator, quoting, named, commas):
    if commas and matrix.shape[1] == 1:
        quoting = csv.QUOTE_ALL  # or it would be two columns
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, quoting=quoting)
    writer.writerows([[f"u{k}" for k in range(matrix.shape[1])]] * named)
    writer.writerows([f"{x:.17e}".replace(".", ".,"[commas]) for x in row] for row in matrix)
    with warnings.catch_warnings(action="ignore"):  # a line may happen to be evenly spaced
        assert_array_equal(read(stream.getvalue()), matrix)


@pytest.mark.parametrize(
    ("line", "numbers"),
    [
        ("280,15 281,35", [280.15, 281.35]),
        ("100 200\t300 400", [100, 200, 300, 400]),
        ("1.234, 2.345", [1.234, 2.345]),
        ("1 ,2", [1, 2]),
        ("1,234,567", [1, 234, 567]),
        (",".join(["1.25"] * 3000), [1.25] * 3000),
    ],
    ids=lambda each: str(each)[:20],
)
def test_separators_are_not_taken_for_parts_of_numbers(read, line, numbers):
    assert_array_equal(read(f"{line}\n{line}\n"), [numbers, numbers])


@pytest.mark.parametrize("levels", [None, ["kind", "year"]])
@pytest.mark.parametrize("index", [None, [0, 1, 2], pd.Index([*"abc"], name="site")])
@pytest.mark.parametrize("second", [[2019, 2020], [5, 10]])
def test_a_header_of_two_levels_names_the_columns(tmp_path, levels, index, second):
    columns = pd.MultiIndex.from_product([["rain", "sun"], second], names=levels)
    frame = pd.DataFrame(np.c_[A, [0.5, 9, 2]], index, columns)
    frame.to_csv(tmp_path / "A.csv", index=index is not None)
    numbered = levels and isinstance(index, list)  # nothing marks its first column as an index
    with pytest.warns(UserWarning, match="--labels 1") if numbered else nullcontext():
        source = open_input([tmp_path / "A.csv"])
    assert_array_equal(source.family(source.ts[0])[:, bool(numbered) :], frame)
    assert source.col_names[0][-4:] == [f"{kind} {year}" for kind, year in columns]


def test_repeated_names_and_padding_alone_change_nothing(read):
    assert_array_equal(read("ctrl,ctrl,drug\n" + BODY), A)
    assert_array_equal(read("007,100,012\n020,003,001\n"), [[7, 100, 12], [20, 3, 1]])


def test_a_row_of_totals_is_kept_with_a_warning(read):
    with pytest.warns(UserWarning, match="sum of the others"):
        assert len(read("name,x,y,z\n" + LABELLED + "Total,1240,-1.75,3013.5")) == 4


@pytest.mark.parametrize(
    ("text", "doubt", "shape", "flags", "settled"),
    [
        ("0,1,2\n5,0,1\n0,3,0", "--header 0 or --header 1", (3, 3), {"header": 1}, (2, 3)),
        ("0\n1.5\n2.5", "--header 0 or --header 1", (3, 1), {"header": 0}, (3, 1)),
        ("1990,2005\n7,9\n8,3", "--header 0 or --header 1", (3, 2), {"header": 1}, (2, 2)),
        ("400,450\n1.5,2.0\n7.0,3.1", "--header 0 or --header 1", (3, 2), {"header": 1}, (2, 2)),
        ("0.1,0.2,0.3\n" + BODY, "--header 0 or --header 1", (4, 3), {"header": 1}, (3, 3)),
        ("x\ty\n71\t1.5\t2\n19\t3\t4", "--labels 1 if so", (2, 3), {"labels": 1}, (2, 2)),
        ("geneId,x\n71,1.5\n19,3", "--labels 1 if so", (2, 2), {"labels": 1}, (2, 1)),
        (QUOTED, "--labels 1 if so", (3, 4), {"header": 0, "labels": 1}, (3, 3)),
        ("0.5,1.5\n1,7\n1.5,3", "--labels 0 if not", (3, 2), {"labels": 0}, (3, 2)),
        ("smoker,x\nyes,1\nno,2\nyes,7", "may be data", (3, 1), {"labels": 1}, (3, 1)),
        ("flag,x\nFalse,1\nTrue,7", "may be data", (2, 1), {"labels": 1}, (2, 1)),
        ("plz,x\n01067,1.5\n80331,2", "may be data", (2, 1), {"labels": 0}, (2, 2)),
        ("a,a,b,b\n1,2,1,2\n5,0,7,3", "--header 1 or --header 2", (2, 4), {"header": 2}, (1, 4)),
        ("a,,b,\n.1,.5,.1,.5\n5,0,7,3", "--header 1 or --header 2", (2, 4), {"header": 2}, (1, 4)),
        ("a,a,b\n3,8,5\n.1,.5,.3", "--header 1 or --header 2", (2, 3), {"header": 1}, (2, 3)),
        ("s,x,y\nS1,low,low\nS2,1,2\nS3,7,4", "'S1' is taken", (2, 2), {"header": 2}, (2, 2)),
        ("price,x\n$5,1\n$7.50,2", "may be data", (2, 1), {"labels": 1}, (2, 1)),
        ("u,i,n\n1,1,4\n1,5,3\n2,2,5\n4,5,1", "--triplets", (4, 3), {"labels": 0}, (4, 3)),
        ("u,i,n\na,x,4\na,y,3\nb,z,5\nc,y,1", "--triplets", (4, 1), {"triplets": True}, (3, 3)),
    ],
)
def test_numbers_that_may_be_labels_warn_until_a_flag_settles_it(
    read, text, doubt, shape, flags, settled
):
    with pytest.warns(UserWarning, match=doubt):
        assert read(text).shape == shape
    assert read(text, **flags).shape == settled


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (TEXT.replace("\n4", "\n,,\n4"), "line 3 has only empty cells"),
        (TEXT.replace("\n4", "\n,,\n4").replace(",", "\t"), "line 3 has only empty cells"),
        (TEXT.replace("\n4", "\n#1,2,3\n4"), "line 3.*left out as a comment"),
        (pd.DataFrame(A).to_csv() + "#3,1,2,3", "line 5.*left out as a comment"),
        ("x,y,z,kind\n" + BODY.replace("\n", ",setosa\n"), "words in column 4 are left out"),
    ],
)
def test_what_could_be_a_row_or_a_column_is_not_left_out_in_silence(read, text, doubt):
    with pytest.warns(UserWarning, match=doubt):
        assert_array_equal(read(text), A)


@pytest.mark.parametrize(
    "names", [["#python", "data", "%"], ["a", "// b", "c"], ["#a", "#b", "#c"]]
)
@pytest.mark.parametrize("columns", [[*"xyz"], None])
def test_rows_may_have_names_that_start_like_comments(read, names, columns):
    frame = pd.DataFrame(A, names, columns)
    with pytest.warns(UserWarning, match="is read as a row"):
        assert_array_equal(read(frame.to_csv()), A)
    assert_array_equal(read("# 3 rows\n" + frame.to_csv(quoting=csv.QUOTE_NONNUMERIC)), A)


def test_a_commented_header_of_numbers_is_no_row(read):
    with pytest.warns(UserWarning, match="line 1.*left out as a comment"):
        assert_array_equal(read("# 400 410 450\n" + LABELLED.replace(",", " "), header=0), A)


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("columns", [slice(None), slice(1, None)])
def test_true_and_false_are_one_and_zero(read, index, columns):
    frame = pd.get_dummies(pd.DataFrame({"age": [30, 47, 22], "city": [*"aba"]})).iloc[:, columns]
    for spelled in str, str.upper:
        assert_array_equal(read(spelled(frame.to_csv(index=index))), frame.to_numpy(float))


@pytest.mark.parametrize(
    ("text", "flags", "rows", "cols"),
    [
        (BODY, {}, None, None),
        (SPELLINGS["cp1252"], {}, None, ["x", "Größe", "z"]),
        (SPELLINGS["notes"], {}, None, ["x", "Größe", "z"]),
        (SPELLINGS["units"], {}, None, [*"xyz"]),
        (SPELLINGS["R"], {}, ["409", "604", "801"], [*"xyz"]),
        (",A,A,B\n,x,y,x\n" + LABELLED, {}, [*"abc"], ["A x", "A y", "B x"]),
        ("#OTU,1,2,3\n" + LABELLED, {"header": 1}, [*"abc"], [*"123"]),
    ],
)
def test_names_are_kept(tmp_path, text, flags, rows, cols):
    (tmp_path / "A").write_bytes(text.encode() if isinstance(text, str) else text)
    source = open_input([tmp_path / "A"], table=TableFormat(**flags))
    assert (source.row_names.get(0), source.col_names.get(0)) == (rows, cols)


def test_many_files_raise_one_warning(tmp_path):
    for k in range(3):
        (tmp_path / f"{k}.csv").write_text("id,x\n7,1.5\n3,2")
    with pytest.warns(UserWarning, match=r"0\.csv and 2 more: column 1") as caught:
        open_input([tmp_path])
    assert len(caught) == 1


def test_complex_numbers_as_numpy_and_matlab_write_them(read):
    stream = io.StringIO()
    np.savetxt(stream, A - 2j * A)
    assert_array_equal(read(stream.getvalue()), A - 2j * A)
    assert_array_equal(read("1+2i,3\n-4i,5-1e-2i"), [[1 + 2j, 3], [-4j, 5 - 0.01j]])


@pytest.mark.parametrize("gap", ["", "NaN", "NA", "n.a.", "#N/A", "#DIV/0!", "#WERT!"])
def test_missing_cells_are_counted_or_filled(read, gap):
    text = TEXT.replace("1.5", gap).replace("1234.5", gap)
    with pytest.raises(ValueError, match="2 cells are missing: pass --fill VALUE"):
        read(text)
    assert_array_equal(read(text, fill=-1)[:, 0], [-1, 4, -1])


@pytest.mark.parametrize(
    ("text", "cause", "flags", "expected"),
    [
        ("1,234;2\n3;4,500", "line 1: '1,234' is ambiguous", {"decimal": "point"}, 1234),
        ("1,234;2\n3;4,500", "--decimal comma", {"decimal": "comma"}, 1.234),
        ("0,1,2\n" + BODY, "--header 0 or --header 1", {"header": 1}, 1.5),
        ("\n0,1,2\n" + BODY, "--header 1 or --header 2", {"header": 1}, 0),
        ("name,2019,2020,2021\n" + LABELLED, "--header 0 or --header 1", {"header": 1}, 1.5),
        (",0.1,0.2\n0.5,7,8\n0.6,9,9", "--labels 1", {"header": 1, "labels": 1}, 7),
        ("t,0.1,0.2\n0.5,7,8\n0.6,9,9", "'t' is not.*--header", {"header": 1, "labels": 1}, 7),
        ("userId,movie_id,n\n1,1,4\n2,5,3", "--triplets if so", {"labels": 0}, 1),
        ("x y\n1 7 8\n2 9 9", "--labels 0 or --labels 1", {"labels": 1}, 7),
        ("3 3\n" + BODY.replace(",", " "), "line 1.* 2 cells.*--header", {"header": 1}, 1.5),
    ],
)
def test_an_ambiguous_table_asks_for_the_flag_that_settles_it(read, text, cause, flags, expected):
    with pytest.raises(ValueError, match=cause):
        read(text)
    assert read(text, **flags)[0, 0] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace("1.5", "about 1.5"), "line 2, column 1: 'about 1.5'"),
        (BODY.replace("1.5", "about 1.5"), "line 1, column 1: 'about 1.5'"),
        (TEXT.replace("6", "1_6"), "line 3, column 3"),
        (TEXT.replace("6", "(6)"), "line 3, column 3"),
        (TEXT.replace(",6", ""), "line 3.*2 cells"),
        (TEXT * 2, "line 5, column 1: 'x'"),
        ("name,x,y,z\n" + LABELLED + "Source: ours\n", "line 5"),
        (TEXT + BODY * 100 + "1,2,3,4\n", "line 305.*4 cells"),
        (BODY.replace("\n", "%\n"), "column 3: '3000.5%'"),
        (EUROPEAN.replace("0,5", "0.5"), "'3000.5' is not a number with the decimal comma"),
        ("x,y,z\n", "no row of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(99)), "NUL bytes"),
    ],
)
def test_a_damaged_table_is_refused_with_the_place(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)
