import numpy as np
import pytest
from readers.reading import read, readings, warned

from wafercomplete._data.errors import InputError

SAMPLES = 15
BODY = "1.5,2.25,0.5\n{}4.5,,6.75\n{}7.25,3.5,9.5\n"


def test_bare_matrix_has_x_across(write):
    path = write(BODY.format("", ""))
    data = read(path)
    assert readings(data)[2, 0] == 0.5
    assert data.values.shape == (1, 9)
    assert data.names_unmeasured
    assert warned(data, "--axes x,y")
    turned = read(path, axes="x,y")
    assert readings(turned)[0, 2] == 0.5
    assert not turned.warnings


@pytest.mark.parametrize("corner", ["", "y\\x", "Y/X", "row", "Thickness"])
def test_coordinates_along_the_edges(write, corner):
    data = read(write(f"Wafer: 5\n{corner},-10,0,10\n3," + BODY.format("2,", "1,")))
    assert readings(data)["5", 10, 3] == 0.5
    assert len(readings(data)) == 8


def test_the_corner_may_turn_the_matrix(write):
    assert readings(read(write("x\\y,-10,0,10\n3," + BODY.format("2,", "1,"))))[3, 10] == 0.5


def test_edges_with_letters_margins_and_spaces(write):
    assert readings(read(write(",C1,C2,C3\nR7," + BODY.format("R8,", "R9,"))))[3, 7] == 0.5
    assert readings(read(write(",,,,\n,,1,2,3\n,7," + BODY.format(",8,", ",9,"))))[3, 7] == 0.5
    assert readings(read(write("    1   2   3\n7 1.5 0.2 0.5\n8 3.5 0.1 0.7\n9 1.1 0.9 0.6\n")))[3, 7] == 0.5


def test_counting_top_row_is_no_data(write):
    data = read(write("0,1,2\n" + BODY.format("", "")))
    assert readings(data)[2, 0] == 0.5
    assert warned(data, "top row was taken for coordinates")


def test_a_plane_is_no_header(write):
    assert len(readings(read(write("0,1,2,3\n4,5,6,7\n8,9,10,11\n12,13,14,15\n")))) == 16


def test_empty_edges_of_a_sparse_matrix_are_part_of_the_map(write):
    data = read(write(",,,,\n,1.5,,,\n,,,,\n,,,2.5,\n,,,,\n"))
    assert readings(data) == {(1, 1): 1.5, (3, 3): 2.5}
    assert data.shape == {"x": 5, "y": 5}


def test_padding_of_a_full_matrix_is_not(write):
    assert read(write("1.5,7.1,3.3,\n2.5,0.4,9.1,\n,,,\n")).shape == {"x": 3, "y": 2}


def test_one_matrix_for_each_wafer(write):
    data = read(
        write("Wafer,A\n" + BODY.format("", "") + "\nWafer,B\n" + BODY.format("", "") + "Mean,4.4,\n")
    )
    assert data.shape == {"wafer": 2, "x": 3, "y": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("".join(f"{x},{y},{x + y / 7}\n" for x in range(3) for y in range(3)), "--x-column 1 --y-column 2"),
        ("0,1,2,3\n1," + BODY.format("2,", "3,"), "--layout"),
        ("1.5,2.5,3.1\n4.5,6.5\n", "line 2.*2 cells"),
        ("1.5,2.5,3.1\n4.5,bad,6.5\n", "line 2, cell 2: 'bad'"),
        ("about 1.5,2.5,3.1\n4.5,0.3,6.5\n1.1,0.2,7.7\n", "about 1.5"),
        ("1.5,,3.1\n,OPEN,\n1.1,0.2,\n", "line 2.*OPEN"),
        ("1.5,2.5,3.5\n", "one line"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))


def test_layout_settles_a_numeric_corner(write):
    path = write("0,1,2,3\n1," + BODY.format("2,", "3,"))
    assert len(readings(read(path, layout="labelled-matrix"))) == 8
    assert len(readings(read(path, layout="matrix"))) == 15


@pytest.mark.parametrize("share", [0.03, 0.15, 0.6, 1])
@pytest.mark.parametrize("gap", ["", "NaN"])
def test_any_sampled_bare_matrix_reads_back(write, share, gap):
    rng = np.random.default_rng(0)
    for _ in range(SAMPLES):
        values = rng.normal(15, 0.1, rng.integers(6, 14, 2)).round(3)
        measured = rng.random(values.shape) < share
        measured[3, 3] = True
        text = "".join(",".join(row) + "\n" for row in np.where(measured, values.astype(str), gap))
        assert readings(read(write(text))) == {(x, y): values[y, x] for y, x in np.argwhere(measured)}
