"""Tables of row, column and value."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from matfree_cur.readers.inputs import open_input
from matfree_cur.readers.table import TableFormat

TEXT = "user,film,stars\n10,b,4\n2,c,3.5\n2,a,5\n"
MATRIX = [[5, 0, 3.5], [0, 4, 0]]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("triplets")

    def run(*texts, fill=None, growing=False, **flags):
        files = [folder / f"{k}.csv" for k in range(len(texts))]
        for file, text in zip(files, texts, strict=True):
            file.write_text(text, "utf-8")
        table = TableFormat(triplets=True, **flags)
        source = open_input(files, fill=fill, table=table, growing=growing)
        return [source.family(t).toarray() for t in source.ts], source.row_names, source.col_names

    return run


@settings(max_examples=20)
@given(
    st.dictionaries(
        st.tuples(st.integers(-5, 10**20), st.text("ab ,'", min_size=1).map("x{}y".format)),
        st.floats(-1e9, 1e9),
        min_size=1,
    ),
    st.booleans(),
)
def test_any_list_gives_the_table_that_pandas_pivots(read, entries, index):
    frame = pd.DataFrame([(*key, x) for key, x in entries.items()], columns=[*"ijv"])
    expected = frame.pivot(index="i", columns="j", values="v").fillna(0)
    (matrix,), rows, cols = read(frame.to_csv(index=index))
    assert_array_equal(matrix, expected)
    assert (rows[0], cols[0]) == ([*map(str, expected.index)], [*expected.columns])


@pytest.mark.parametrize(
    "text",
    [
        TEXT.partition("\n")[2].replace(",", " "),
        TEXT.replace(",", ", "),
        TEXT.replace(",", ";").replace(".", ","),
        '"user" "film" "stars"\n"1" 10 "b" 4\n"2" 2 "c" 3.5\n"3" 2 "a" 5\n',
    ],
)
def test_a_list_as_people_save_it(read, text):
    assert_array_equal(read(text)[0], [MATRIX])


def test_identifiers_are_compared_across_files(read):
    with pytest.warns(UserWarning, match="'A' and 'a'") as caught:
        assert read(TEXT, "2,A,1\n10,b,2\n")[2] == {0: [*"Aabc"]}
    assert len(caught) == 1


def test_several_files_share_their_identifiers(read):
    later = "3,a,1\n10,b,2\n"
    (first, second), rows, _ = read(TEXT, later)
    assert rows == {0: ["2", "3", "10"]}
    assert_array_equal(first, np.insert(MATRIX, 1, 0, axis=0))
    assert_array_equal(second, [[0, 0, 0], [1, 0, 0], [0, 2, 0]])
    (first, second), rows, _ = read(TEXT, later, growing=True)
    assert rows == {0: ["2", "10"], 1: ["2", "10", "3"]}
    assert_array_equal(first, MATRIX)
    assert_array_equal(second, [[0, 0, 0], [0, 2, 0], [1, 0, 0]])


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (TEXT.replace("\n", ",2020\n").replace("stars,2020", "stars,year"), "column 4 left out"),
        ("0,1,2\n5,6,7\n", "--header 1 if so"),
        ("level_0,level_1,0\na,b,7\n", "--header 1 if so"),
        ("stars,user,film\n3.5,1,2\n4,2,2\n", "reorder"),
        ("u1,f1,unrated\nu2,f2,3\nu3,f2,4\n", "'u1', 'f1' is taken for names"),
        ("ann,heat,unrated\nbob,heat,3\nbob,up,4\n", "'ann', 'heat' is taken for names"),
        ("user,film,stars\nu1,f1,unrated\nu2,f2,3\nu3,f2,4\n", "'u1', 'f1' is taken for names"),
        (TEXT + "3,b.,1\n", r"'b' and 'b\.' differ"),
        (TEXT + "3,B,1\n", "'B' and 'b' differ only in case"),
        (TEXT + "3,caf\xe9,1\n4,cafe\u0301,1\n", r"'cafe\\u0301' and 'caf\\xe9' differ"),
        (TEXT + "3,b\u200b,1\n", r"'b' and 'b\\u200b' differ"),
        (TEXT + "2.0,b,1\n02,b,1\n", r"'02' and '2' \(and 1 more\) differ"),
        (TEXT + "3,b ,1\n", "'b' and 'b ' differ only in outer blanks"),
        (TEXT + "3, b,1\n", "' b' and 'b' differ only in outer blanks"),
        (TEXT + '3," b",1\n', "' b' and 'b' differ only in outer blanks"),
    ],
)
def test_doubts(read, text, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT + "10,b,-4\n", r"lines 2 and 5 both give the entry \('10', 'b'\)"),
        (TEXT + "10,,1\n", "line 5 lacks the identifier"),
        (TEXT + "10,a,NA\n", "1 cell is missing"),
        ("u1,f1,n.a.\nu2,f2,3\nu3,f2,4\n", "1 cell is missing"),
        (TEXT + "10,a,good\n", "line 5, column 3"),
        ("1,2\n3,4\n", "no column of numbers"),
    ],
)
def test_a_damaged_list_is_refused(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)
