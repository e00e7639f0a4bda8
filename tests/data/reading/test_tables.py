import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tf_edn.data.reading import Sizes, read_channel_file
from tf_edn.errors import InputError

H = np.array([[1.5 - 2.25j, -0.125 + 3e-7j, 4 + 1j], [-1234.5 + 0.5j, 2.5 - 1j, -7 - 8.75j], [0.25j, 6.5, 1e12 + 2j]])
SPELLINGS = [
    *("{0:g}{1:+g}i", "{0:.9e}{1:+.9e}j", "({0:g}{1:+g}j)", "{0:.9E}{1:+.9E}i", "{0:g}+{1:g}j", "{0:g}{1:+g}*I"),
    *("{0:g} {2} {3:g}i", "{0:g} {2} {3:g}im", "{0:g}{2}j{3:g}", "{0:g}{2}i*{3:g}", "{0:g} {1:+g}i", "{0:g}{2} {3:g}J"),
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "tableau [é].csv"

    def read(text, axes="user,tx", encoding="utf-8", sizes=None):
        path.write_bytes(text.encode(encoding))
        file = read_channel_file(path, axes=axes, sizes=sizes)
        return file.channels.squeeze(), " ".join(file.notes)

    return read


def cell(value, spelling="{0:g}{1:+g}i"):
    return spelling.format(value.real, value.imag, "+-"[int(value.imag < 0)], abs(value.imag))


def table(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


ROWS = [[cell(value) for value in row] for row in H]
PAIRS = H.view(float).tolist()


@settings(max_examples=150, deadline=None)
@given(
    spelling=st.sampled_from(SPELLINGS),
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|", " ; "]),
    decimal=st.sampled_from(".,"),
    quoted=st.booleans(),
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
    ),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    title=st.sampled_from([[], ["Mesuré le 3.5.2024, à 28 GHz", ""], ["# made by a script"], ["% H", "sep=;"]]),
    headed=st.booleans(),
    end=st.sampled_from(["", "line", "blank lines", "separator"]),
)
def test_any_usual_way_to_write_a_table(
    read, spelling, separator, decimal, quoted, encoding, newline, title, headed, end
):
    quote = '"' * (quoted or (decimal == "," and "," in separator))
    rows = [["tx0", "tx1", "tx2"]] * headed + [[cell(h, spelling).replace(".", decimal) for h in row] for row in H]
    lines = [separator.join(quote + text + quote for text in row) + separator * (end == "separator") for row in rows]
    text = newline.join(title + lines) + newline * {"": 0, "blank lines": 3}.get(end, 1)
    values, notes = read(text, encoding=encoding)
    np.testing.assert_array_equal(values, H)
    assert not notes


@pytest.mark.parametrize("options", [{}, {"delimiter": ","}, {"delimiter": "\t", "header": "a b c", "footer": "end"}])
def test_what_numpy_writes(options, tmp_path):
    np.savetxt(tmp_path / "h.txt", H, **options)
    np.testing.assert_array_equal(read_channel_file(tmp_path / "h.txt", axes="user,tx").channels.squeeze(), H)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("i;-i;1+i;2;2,5i\n", [1j, -1j, 1 + 1j, 2, 2.5j]),
        ("(1.5,2) (3, -4)\n", [1.5 + 2j, 3 - 4j]),
        ("(1.5,2),(3,-4)\n", [1.5 + 2j, 3 - 4j]),
        ("1.0D+01−2.0d-1i\t−3+1.*^2*I\n", [10 - 0.2j, -3 + 100j]),
        ("1.234,5+2i;1\xa0000,25-1i\n", [1234.5 + 2j, 1000.25 - 1j]),
        ("1,5+2,5i\n3+4,25i\n", [1.5 + 2.5j, 3 + 4.25j]),
        ("[[1.+2.j 3.-4.j]\n [5.+6.j 7.+8.j]]\n", [[1 + 2j, 3 - 4j], [5 + 6j, 7 + 8j]]),
        ("A;B;I;J\n2i;3;4;5\n1;2i;3i;4i\n", [[2j, 3, 4, 5], [1, 2j, 3j, 4j]]),
    ],
)
def test_rarer_spellings(read, text, expected):
    np.testing.assert_array_equal(read(text)[0], expected)


@pytest.mark.parametrize(
    "rows, note",
    [
        ([["", 0, 1, 2], *([at, *row] for at, row in enumerate(ROWS))], "numbers the rows"),  # pandas
        ([[0, 1, 2], *ROWS], ""),
        ([['"V1"', '"V2"', '"V3"'], *([f'"{at + 1}"', *row] for at, row in enumerate(ROWS))], "numbers the rows"),  # R
        ([[f"UE {at}", "2024-05-03 10:00", *row] for at, row in enumerate(ROWS)], ""),
        ([["x", "h1", "h2", "h3", "snr"], *([7.5, *row, 20] for row in ROWS)], "real columns 'x', 'snr'"),
        ([["", "", "", ""], *(["", *row] for row in ROWS), ["", "", "", ""]], ""),
        ([*ROWS, [], ["Exported by the sounder"]], "from line 5 on"),
        ([["p2", "p10", "p1"], *([b, c, a] for a, b, c in ROWS)], "order of the numbers"),
        ([["a", "b", "c"], *ROWS[:2], ["a", "b", "c"], ROWS[2]], ""),
    ],
)
def test_what_stands_round_the_channel_is_left_out(read, rows, note):
    values, notes = read(table(rows))
    np.testing.assert_array_equal(values, H)
    assert note in notes and bool(note) == bool(notes)


def test_pairs_of_columns_go_by_the_axes(read):
    np.testing.assert_array_equal(read(table(PAIRS), "user,(tx part=2)")[0], H)
    np.testing.assert_array_equal(read(table(np.hstack([H.real, H.imag])), "user,(part=2 tx)")[0], H)
    with pytest.raises(InputError, match=r"real only.*user,\(tx part=2\)"):
        read(table(PAIRS))


@pytest.mark.parametrize(
    "names", ["re{0},im{0}", "h{0}_real,h{0}_imag", "Re(h{0}),Im(h{0})", "I{0},Q{0}", "hRe{0},hIm{0}"]
)
@pytest.mark.parametrize("comment", ["", "# "])
def test_pairs_of_columns_go_by_their_headings(read, names, comment):
    text = comment + table([[names.format(port) for port in range(3)], *PAIRS])
    for axes in ("user,tx", "user,(tx part)"):
        np.testing.assert_array_equal(read(text, axes)[0], H)
    np.testing.assert_array_equal(read(text.rsplit("\n", 2)[0], None, sizes=Sizes(2, 1, (3,)))[0], H[:2])


def test_headings_of_amplitude_and_phase_pair_the_columns_and_other_axes_are_refused(read):
    polar = np.stack([abs(H), np.angle(H)], -1).reshape(3, 6)
    text = table([[f"mag{port},phase{port}" for port in range(3)], *polar.astype(str)])
    np.testing.assert_allclose(read(text)[0], H, rtol=1e-12)
    with pytest.raises(InputError, match="otherwise than their headings"):
        read(text, "user,(tx part=2)")
    with pytest.raises(InputError, match="otherwise than their headings"):
        read(table([[f"re{port},im{port}" for port in range(3)], *PAIRS]), "user,(part=2 tx)")


def test_a_row_for_each_entry(read):
    rows = [[*index, H[index].imag, H[index].real] for index in np.ndindex(3, 3)]
    np.testing.assert_array_equal(read(table([["user", "port", "im", "re"], *rows]), "(user tx=3)")[0], H)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("1+2i,3+4i\n5+6i\n7+8i,9+1i\n", "line 2 has 1 columns"),
        ("5+6i\n1+2i,3+4i\n7+8i,9+1i\n", "line 1 has 1 columns"),
        ("1+2i,3+4i\n5+6i,7+8i,9i\n1i,2i\n", "line 2 has 3 columns"),
        ("1+2i,3+4i,1i\n5+6i,,1i\n", "line 2, column 2 is empty"),
        ("1+2i,3+x4i\n5+6i,1i\n", "line 1, column 2 is not a number"),
        ("#N/A,#N/A\n5+6i,1i\n", "line 1, column 1 is not a number"),
        ("1+2i,1_0i\n5+6i,1i\n", "not a number"),
        ("1+2i,(3.5)\n5+6i,1i\n", "not a number"),
        ("1+2i,3+4i\n5+6i,7.2", "seems truncated"),
        ("1+2i,3+4i,7.2", "seems truncated"),
        ("1+2i,3+4i,", "seems truncated"),
        ("(1+2j), (3+4j), (-5", "seems truncated"),
        ("h0;h1;h2;h3\n1+2i;3+4i", "header has 4 columns"),
        ("1+2i,3+4i\nSector B\n5+6i,7i\n", "line 2 is text within the table"),
        ("1,5+2i;3,5+4i\n5,5+6i;7.5+1i\n", "decimal mark"),
        ("1,234+56i;2,345+7i\n", "thousands"),
        ("1+2i,NaN+1i\n5+6i,1i\n", "NaN at"),
        ("   1.0e-03 *\n\n 1 + 2i  3 + 4i\n", "common factor"),
        ("Nothing was measured.\n", "no table of numbers"),
        ("# Created by Octave\n# name: H\n (1,2) (3,4)\n", "-v7"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text, place",
    [
        ("1,n/a,2,1\n", "line 1, column 2"),
        ("1,1,2,NA\n1,1,2,NA\n", "line 1, column 4"),
        ("a,b,c\n1,?,2\n", "line 2, column 2"),
        ("user,weight\nanna,1\nben,2\ncleo,n/a\n", "line 4, column 2"),
    ],
)
def test_a_value_that_is_not_available_is_not_taken_for_a_label(read, text, place):
    with pytest.raises(InputError, match=f"{place} is not a number"):
        read(text)
