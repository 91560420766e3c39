"""Tables as testers, metrology tools and query tools write them."""

import math

import pytest
from readers.reading import read, readings, warned

from wafercomplete._data.errors import InputError
from wafercomplete._data.measurements import Spec

SITES = [(x, y) for y in range(3) for x in range(4)]
PLAIN = {(x, y): 1.5 + x + 10 * y for x, y in SITES}


def table(header, row):
    """`row` makes a line from its number, its site and its reading."""
    return header + "\n" + "".join(row(at, x, y, PLAIN[x, y]) + "\n" for at, (x, y) in enumerate(SITES))


def block(above, columns=1, offset=0):
    header = "Site #," + "Value," * columns + "X,Y"
    return (
        above
        + "\n"
        + table(header, lambda at, x, y, v: f"{at + 1}," + f"{v + offset}," * columns + f"{x},{y}")
    )


@pytest.mark.parametrize("line", ["MEAS SET,{}", "Measurement set: {}", "RECIPE,{}", "Layer = {}"])
@pytest.mark.parametrize("wafers", [["WAFER ID,A\n", "WAFER ID,B\n"], [""]])
def test_measurement_sets_that_share_result_names_stay_apart(write, line, wafers):
    text = "".join(
        block(f"{wafer}{line.format(name)}\nRESULT TYPE,Top,Bottom", 2, offset)
        for wafer in wafers
        for name, offset in (("PAD", 0), ("GATE", 100))
    )
    data = read(write(text))
    assert (len(data.maps), len(data.tests), data.repeats) == (4 * len(wafers), 4, 0)
    (gate,) = (test for test in data.tests if "GATE" in test and "Top" in test)
    assert {value for key, value in readings(data).items() if key[-3:] == (gate, 0, 0)} == {101.5}


def test_a_set_measured_again_is_a_repeat(write):
    data = read(
        write("".join(block(f"WAFER ID,A\nOperator,{by}\nMEAS SET,PAD\nRESULT TYPE,a,b", 2) for by in "PQ"))
    )
    assert (data.tests, data.repeats) == (("a", "b"), 24)


@pytest.mark.parametrize("key", ["RESULT TYPE", "Item"])
def test_a_block_with_one_value_column_keeps_its_name(write, key):
    text = block(f"WAFER ID,A\n{key},Removal\nOperator,Q") + block(f"WAFER ID,A\n{key},Top,Bottom", 2)
    assert read(write(text)).tests == ("Bottom", "Removal", "Top")


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("Data_Num", lambda at: 1),
        ("Probe #", lambda at: at % 3),
        ("Touchdown Count", lambda at: at // 2),
        ("T_TIME", lambda at: 900.5 + at),
        ("Messpunkt", lambda at: at + 1),
        ("TEST_NUM", lambda at: 1),
        ("RES_SCAL", lambda at: 3),
    ],
)
def test_counters_are_not_tests(write, name, cell):
    path = write(table(f"{name},X,Y,Vth", lambda at, x, y, v: f"{cell(at)},{x},{y},{v}"))
    assert readings(read(path)) == PLAIN
    assert read(path, value_columns=(name, "Vth")).tests == tuple(sorted((name, "Vth")))


def test_whole_numbers_may_be_tests(write):
    text = table(
        "X,Y,Vth,Trim code,Bad bit count,Step No\nUSL,,,,,9",
        lambda at, x, y, v: f"{x},{y},{v},{at % 5},{at % 2},{y}",
    )
    assert len(read(write(text)).tests) == 4
    assert len(readings(read(write(table("X,Y,Defect No", lambda at, x, y, v: f"{x},{y},{at}"))))) == 12


def test_test_num_may_count_the_tests_that_ran(write):
    text = table("X,Y,TEST_NUM,a,b", lambda at, x, y, v: f"{x},{y},2,{v},{v}" if x else f"{x},{y},1,{v},")
    data = read(write(text))
    assert (data.tests, len(readings(data))) == (("a", "b"), 21)
    long = table("X,Y,TEST_NUM,Data", lambda at, x, y, v: f"{x},{y},1,{v}\n{x},{y},2,{v}")
    assert read(write(long)).tests == ("1", "2")


def test_columns_with_no_name_are_not_tests(write):
    headerless = table("", lambda at, x, y, v: f"{at + 1},{x},{y},{1 + at % 2},{v}")
    assert readings(read(write(headerless), x_column="2", y_column="3")) == PLAIN
    path = write(table("x,y,Vth,", lambda at, x, y, v: f"{x},{y},{v},{at}"))
    assert readings(read(path)) == PLAIN
    assert warned(read(path), "column 4 were not read")
    assert readings(read(path, value_columns=("4",)))[3, 2] == 11


def test_a_name_on_a_tests_first_row_holds_for_its_number(write):
    def rows(at, x, y, v):
        return f"{x},{y},7,{'Vth' * (at == 0)},{v},{'V,2' if at == 0 else ','}\n{x},{y},8,,{-v},,"

    data = read(write(table("x,y,TEST_NUM,TEST_TXT,RESULT,UNITS,HI_LIMIT", rows)))
    assert data.tests == ("8", "Vth")
    assert readings(data)["Vth", 3, 2] == 24.5
    assert data.spec("Vth") == Spec("V", None, 2)


def test_a_name_on_the_first_of_its_rows_holds_for_those_below(write):
    rows = "".join(
        f"{wafer * (test == 'a' and x == 0)},{test * (x == 0)},{x},0,{ord(wafer) + x}\n"
        for wafer in "AB"
        for test in "ab"
        for x in range(3)
    )
    data = read(write("wafer,test,x,y,value\n" + rows))
    assert (len(readings(data)), readings(data)["B", "b", 2, 0]) == (12, 68)
    taking_turns = table(
        "test,x,y,value", lambda at, x, y, v: f"{'a' * (at == 0)},{x},{y},1\n{'b' * (at == 0)},{x},{y},2"
    )
    with pytest.raises(InputError, match="line 4: 'test' is empty"):
        read(write(taking_turns))


@pytest.mark.parametrize(
    "form", ["{}@SORT", "{}_119325", "{}_1", "{}.1", "prr.{}", "{}_CP", "{} (CP1)", "{}:CP1"]
)
@pytest.mark.parametrize("rows", [1, 6])
def test_what_a_query_tool_adds_to_the_names_is_ignored(write, form, rows):
    header = ",".join(map(form.format, ("WAFER_ID", "X_COORD", "Y_COORD", "SOFT_BIN", "Vth")))
    path = write(table(header, lambda at, x, y, v: "\n".join(f"0{w},{x},{y},1,{v}" for w in range(rows))))
    for options in ({}, {"wafer_column": form.format("WAFER_ID"), "x_column": form.format("X_COORD")}):
        data = read(path, **options)
        assert data.labels == {"wafer": tuple(f"0{w}" for w in range(rows))}
        assert readings(data)["00", 3, 2] == 24.5


def test_names_that_only_look_suffixed_are_kept(write):
    names = ("Time@50%", "Wafer bow", "Value@25C", "Value@85C", "X offset", "Y offset")
    data = read(write("Die X,Die Y," + ",".join(names) + "\n0,0" + ",1.5" * 6))
    assert set(data.tests) == set(names)
    assert read(write("x,y,Wafer_1,Wafer_2\n0,0,1,2\n")).labels == {"wafer": ("Wafer_1", "Wafer_2")}


@pytest.mark.parametrize(
    "notes",
    [
        [",,Band,Shade", ",,low,green", ",,high,orange"],
        [",,Statistic,Value", ",,Mean,12.5", ",,Sigma,3.1"],
        [",,Target", ",,12.5"],
        ["", "", ",,Mean,12.5"],
        ["", "", ",probe mark"],
        [",,Step,Value", *[",,rinse,3.5"] * 15],
    ],
)
def test_notes_beside_the_table(write, notes):
    lines = table("x,y,Vth", lambda at, x, y, v: f"{x},{y},{v}").splitlines() + [",,"] * 3
    text = "\n".join(line + (notes[at] if at < len(notes) else "") for at, line in enumerate(lines))
    assert readings(read(write(text))) == PLAIN


def test_notes_to_the_left_of_the_table(write):
    text = table("Note,,,x,y,Vth", lambda at, x, y, v: f"{'Mean,12.5' if at == 0 else ','},,{x},{y},{v}")
    assert readings(read(write(text))) == PLAIN


def test_tests_behind_an_empty_column_are_no_notes(write):
    text = table("x,y,a,,b,,c", lambda at, x, y, v: f"{x},{y},{v},,{v},,{v if at in (2, 9) else ''}")
    assert read(write(text)).tests == ("a", "b", "c")


@pytest.mark.parametrize(
    ("header", "turn"),
    [
        ("Radius (mm),Theta (deg)", 360),
        ("R,Angle", 360),
        ("r_mm,phi_rad", 2 * math.pi),
        ("Radius,Theta", 2 * math.pi),
    ],
)
def test_radius_and_angle(write, header, turn):
    rows = "".join(f"10,{turn * quarter / 4!r},{quarter}\n" for quarter in range(4))
    data = read(write(f"{header},Rs\n0,0,9\n{rows}"))
    assert readings(data) == {(0, 0): 9, (10, 0): 0, (0, 10): 1, (-10, 0): 2, (0, -10): 3}
    assert warned(data, "radians") == (header == "Radius,Theta")


def test_x_and_y_outrank_radius_and_angle(write):
    assert readings(read(write("Radius,Angle,X,Y,v\n5,53,3,4,1\n"))) == {(3, 4): 1}
    assert read(write("X,Y,R (ohm),Angle\n3,4,5.5,0.5\n")).tests == ("Angle", "R (ohm)")


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("X (mm),Y (mm),v\n1,2,3", "mm"),
        ("x_um,y_um,v\n1,2,3", "um"),
        ("X [mm],Y [um],v\n1,2000,3", "mm"),
        ("x,y,v\nmm,mm,V\n1,2,3", "mm"),
        ("x,y,v\n1 cm,2 cm,3", "cm"),
        ("X_NUM,Y_NUM,v\n1,2,3", ""),
    ],
)
def test_the_unit_of_the_coordinates(write, text, unit):
    data = read(write(text))
    assert (readings(data), data.coordinate_unit) == ({(1, 2): 3}, unit)


def test_min_and_max_rows_that_a_tester_fills_in_are_limits(write):
    data = read(write("Index_No,X,Y,a,b\nUnit,Unit,Unit,V,A\nMin,Min,Min,1,2\nMax,Max,Max,3,4\n1,0,0,2,3\n"))
    assert data.specs == {"a": Spec("V", 1, 3), "b": Spec("A", 2, 4)}


def test_the_columns_that_a_join_repeats_are_no_tests(write):
    text = table("wafer,x,y,Vth,x_1,y_1,wafer_1", lambda at, x, y, v: f"03,{x},{y},{v},{x},{y},03")
    assert readings(read(write(text))) == {("03", *site): value for site, value in PLAIN.items()}
    assert read(write("WAFER_ID_CP,X,Y,HBIN_CP,Vth_CP\nA,0,0,1,1.5")).labels == {"wafer": ("A",)}
