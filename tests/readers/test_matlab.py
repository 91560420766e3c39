"""MATLAB 7.3 files, laid out as MATLAB's `save -v7.3` does it."""

import h5py
import numpy as np
import pytest
from readers.reading import read, readings, warned

from wafercomplete._data.errors import InputError

STACK = np.random.default_rng(0).normal(size=(2, 5, 4))
X, Y, Z = np.array([[0.0, 1, 2, 0, 1], [0, 0, 0, 5, 5], [1.5, 2.5, 3.5, 4.5, 5.5]])
EXPECTED = dict(zip(zip(X, Y, strict=True), Z, strict=True))


def put(group, name, value):
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field, content in value.items():
            put(item, field, content)
    elif isinstance(value, list):
        cells = group.file.require_group("#refs#")
        references = [put(cells, f"r{len(cells)}", cell).ref for cell in value]
        item, kind = group.create_dataset(name, data=[references], dtype=h5py.ref_dtype), "cell"
    elif isinstance(value, str):
        item, kind = group.create_dataset(name, data=np.uint16([list(map(ord, value))]).T), "char"
    elif value.dtype == bool:
        item, kind = group.create_dataset(name, data=np.atleast_2d(value).T.astype("u1")), "logical"
    else:
        item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


@pytest.fixture
def save(tmp_path):
    def save(**variables):
        with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
            for name, value in variables.items():
                put(file, name, value)
        with (tmp_path / "a.mat").open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64")
        return tmp_path / "a.mat"

    return save


def test_axes_are_in_matlabs_order(save):
    data = read(save(A=STACK, note="as measured", mask=STACK[0] > 0))
    np.testing.assert_array_equal(data.values, STACK.reshape(2, -1))
    assert not data.warnings


def test_maps_stacked_along_the_last_axis_draw_a_warning_whose_cure_works(save):
    path = save(A=STACK.transpose(2, 1, 0))
    assert warned(read(path), "add --axes y,x,die")
    np.testing.assert_array_equal(read(path, axes="y,x,die").values, STACK.reshape(2, -1))


def test_row_and_column_vectors_are_a_table(save):
    assert readings(read(save(x=X, y=Y[:, None], vth=Z, wavelength=np.arange(9.0)))) == EXPECTED
    path = save(a=X, b=Y, c=Z, d=-Z)
    with pytest.raises(InputError, match="--x-column and --y-column"):
        read(path)
    assert readings(read(path, x_column="a", y_column="b", value_columns=("c",))) == EXPECTED


def test_a_struct_with_a_cell_array_of_labels(save):
    data = read(save(lot={"x": X, "y": Y, "vth": Z, "wafer": ["01", "01", "01", "µ2", "µ2"]}))
    assert readings(data) == {("µ2" if y else "01", x, y): z for (x, y), z in EXPECTED.items()}


def test_a_meshgrid_gives_the_coordinates(save):
    x, y = np.meshgrid([10.0, 20, 30, 40], np.arange(5.0))
    expected = dict(zip(zip(x.ravel(), y.ravel(), strict=True), STACK[0].ravel(), strict=True))
    assert readings(read(save(X=x, Y=y, Z=STACK[0]))) == expected
    assert readings(read(save(x=x[0], y=y[:, 0], Z=STACK[0]))) == expected
    data = read(save(XX=x, YY=y, Z=STACK[0], W=STACK[1]), x_column="XX", y_column="YY", value_columns=("Z",))
    assert readings(data) == expected
    assert not data.warnings


def test_a_matrix_of_columns_is_refused_with_a_cure_that_works(save):
    path = save(M=np.tile(np.c_[X, Y, Z], (4, 1)))
    with pytest.raises(InputError, match="--x-column 1 --y-column 2"):
        read(path)
    assert readings(read(path, x_column="1", y_column="2")) == EXPECTED


def test_a_table_object_is_named(save):
    with h5py.File(path := save(T=np.uint32([0xDD000000, 2, 1, 1, 1, 1])), "r+") as file:
        file["T"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    with pytest.raises(InputError, match=r"writetable\(T,"):
        read(path)
