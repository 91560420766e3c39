import h5py
import hdf5plugin
import numpy as np
import pytest
import xarray
from readers.reading import read, readings, warned

from wafercomplete._data.errors import InputError
from wafercomplete._data.measurements import Spec

VALUES = np.random.default_rng(0).normal(size=(12, 3, 4))


@pytest.fixture
def store(tmp_path):
    def store(datasets, attributes=None, **options):
        with h5py.File(tmp_path / "data.h5", "w") as file:
            for name, array in datasets.items():
                file.create_dataset(name, data=array, **options).attrs.update(attributes or {})
        return tmp_path / "data.h5"

    return store


def test_stacked_array(store):
    data = read(store({"anything": VALUES}, {"units": "V", "low": 0.5, "synthetic": True}))
    assert data.shape == {"die": 12, "x": 3, "y": 4}
    assert data.labels["die"][9:11] == ("9", "10")
    np.testing.assert_array_equal(data.values, VALUES.reshape(12, -1))
    assert data.specs == {"value": Spec("V", 0.5)}
    assert data.synthetic
    assert data.files[0].format == "hdf5"


def test_axes_option(store):
    path = store({"a": VALUES})
    assert readings(read(path, axes="y,x,wafer"))["3", 2, 11] == VALUES[11, 2, 3]
    for axes in ("x,y", "x,x,y", "x,y,z"):
        with pytest.raises(InputError, match="--axes"):
            read(path, axes=axes)


def test_a_file_written_by_xarray(tmp_path):
    values = np.array([[[1.5, np.nan], [2.0, 2.5], [3.0, 3.5]], [[4.0, 4.5], [5.0, 5.5], [6.0, 6.5]]])
    coordinates = {"Slot": ["10", "02"], "row": np.float32([0.3, 0.2, 0.1]), "col": [-19000, 0]}
    array = xarray.DataArray(values, coordinates, name="thickness", attrs={"units": "nm"})
    packing = {"dtype": "i2", "scale_factor": 0.5, "add_offset": 1, "_FillValue": -9}
    array.to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding={"thickness": packing})
    data = read(tmp_path / "a.nc")
    assert data.labels == {"wafer": ("02", "10")}
    assert readings(data)["02", 0, 0.1] == 6.5
    assert ("10", 0, 0.3) not in readings(data)
    assert data.spec("value").unit == "nm"


def test_coordinate_lists_beside_the_array_show_its_order(store):
    data = read(store({"map": VALUES[0], "x": [0, 10, 20, 30], "y": [5, 6, 7]}))
    assert readings(data)[30, 5] == VALUES[0, 0, 3]


def test_fill_values(store):
    array = np.float32([[1, -999.9, 2], [0, 3, 4]])
    assert len(readings(read(store({"a": array}, fillvalue=-999.9)))) == 5
    assert len(readings(read(store({"a": array}, {"missing_value": -999.9})))) == 5
    assert len(readings(read(store({"a": array}, fillvalue=0)))) == 6
    assert len(readings(read(store({"a": array}), missing_values=("-999.9",)))) == 5


def test_blosc(store):
    data = read(store({"a": np.tile(VALUES, (20, 1, 1))}, **hdf5plugin.Blosc()))
    assert readings(data)["13", 2, 3] == VALUES[1, 2, 3]


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["die_10", "die_9"], {"die": ("die_9", "die_10")}),
        (["lot/W1/d1", "lot/W1/d2", "lot/W2/d1"], {"wafer": ("W1", "W2"), "die": ("d1", "d2")}),
        (["wafer1/map", "wafer2/map"], {"wafer": ("wafer1", "wafer2")}),
    ],
)
def test_a_dataset_for_each_die_and_a_group_for_each_wafer(store, names, labels):
    assert read(store(dict(zip(names, VALUES, strict=False)))).labels == labels


def test_several_candidates_are_listed(store):
    path = store({"W1/vth": VALUES[0], "W1/idd": VALUES[1], "W2/vth": VALUES[2], "W2/idd": VALUES[3]})
    with pytest.raises(InputError, match=r"W1/idd \(3 × 4\).*--dataset"):
        read(path)
    assert readings(read(path, dataset="/W1/idd"))[0, 0] == VALUES[1, 0, 0]
    assert read(path, dataset="*/vth").labels == {"wafer": ("W1", "W2")}
    assert readings(read(path, dataset="*"))["W2", "idd", 0, 0] == VALUES[3, 0, 0]
    with pytest.raises(InputError, match="no dataset 'W3'"):
        read(path, dataset="W3")


def test_tables(store):
    fields = [("Wafer", "S2"), ("X_COORD", "i2"), ("Y_COORD", "i2"), ("hbin", "u1"), ("Vth", "f8")]
    table = np.array([(b"01", -1, 2, 1, 0.5), (b"02", 0, 2, 1, 0.75)], dtype=fields)
    expected = {("01", -1, 2): 0.5, ("02", 0, 2): 0.75}
    assert readings(read(store({"results": table}))) == expected
    assert readings(read(store({f"run/{name}": table[name] for name in table.dtype.names}))) == expected


def test_unknown_axes_are_never_silent(store):
    assert warned(read(store({"a": VALUES}, {"axes": "time,x,y"})), "'time' as die")
    with pytest.raises(InputError, match="--axes"):
        read(store({"a": VALUES}, {"axes": "x,u,v"}))
    with pytest.raises(InputError, match="looks like columns"):
        read(store({"a": VALUES.reshape(-1, 3)}))


def test_other_files_are_not_followed(store, tmp_path):
    with h5py.File(tmp_path / "links.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(store({"a": VALUES}), "a")
        file.create_dataset("outside", (2, 2), "f8", external=[(str(tmp_path / "data.h5"), 0, 32)])
    with pytest.raises(InputError, match="stored in other files"):
        read(tmp_path / "links.h5")


def test_a_dataset_that_was_never_written_is_not_a_map_of_zeros(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("v", (2, 4, 4), "f4", chunks=(1, 4, 4))
    with pytest.raises(InputError, match="No values were ever written"):
        read(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file["v"][0] = 1
    assert warned(read(tmp_path / "a.h5"), "add --missing-value 0")
    assert len(readings(read(tmp_path / "a.h5", missing_values=("0",)))) == 16


def test_the_example_axes_of_a_refusal_work(store):
    path = store({"a": VALUES}, {"axes": "x,u,v"})
    with pytest.raises(InputError) as refusal:
        read(path)
    assert len(readings(read(path, axes=refusal.value.cure.split()[-1].rstrip(".")))) == VALUES.size


def test_a_dataset_that_a_refusal_offers_can_be_chosen(store):
    path = store({"run 1/raw map": VALUES[0], "fit": VALUES})
    with pytest.raises(InputError, match="--dataset 'fit'"):
        read(path)
    assert len(readings(read(path, dataset="fit"))) == VALUES.size
