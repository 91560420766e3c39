"""Records are packed here field by field, from the tables of the STDF V4 specification."""

import bz2
import struct

import pytest
from readers.reading import read, readings, warned

from wafercomplete._data.errors import InputError
from wafercomplete._data.measurements import Spec


class Stdf:
    def __init__(self, order="<", lot="L1", start=1000):
        self.order, self.data = order, b""
        self.record(0, 10, self.pack("BB", 1 if order == ">" else 2, 4))
        self.record(1, 10, self.pack("IIBcccHc", start, start, 1, b"P", b" ", b" ", 65535, b" ") + text(lot))

    def pack(self, layout, *fields):
        return struct.pack(self.order + layout, *fields)

    def record(self, kind, sub, body):
        self.data += self.pack("HBB", len(body), kind, sub) + body
        return self

    def wir(self, name, head=1):
        return self.record(2, 10, self.pack("BBI", head, 255, 0) + text(name))

    def wrr(self, name, head=1):
        return self.record(2, 20, self.pack("BB6I", head, 255, *[0] * 6) + text(name))

    def pmr(self, index, channel, logical):
        return self.record(1, 60, self.pack("HH", index, 0) + text(channel) + text("") + text(logical))

    def pir(self, site=0, head=1):
        return self.record(5, 10, self.pack("BB", head, site))

    def prr(self, x, y, site=0, head=1):
        return self.record(5, 20, self.pack("BBBHHHhh", head, site, 0, 1, 1, 1, x, y))

    def ptr(self, number, result, name=None, site=0, head=1, flags=(0, 0), limits=None):
        body = self.pack("IBBBBf", number, head, site, *flags, result)
        if name is not None:
            body += text(name) + text("")
        if limits:
            option, low, high, unit = limits
            body += self.pack("Bbbbff", option, 3, 3, 3, low, high) + text(unit)
        return self.record(15, 10, body)

    def mpr(self, number, results, name=None, pins=(), flags=(0, 0)):
        body = self.pack("IBBBBHH", number, 1, 0, *flags, len(pins), len(results))
        body += bytes((len(pins) + 1) // 2) + self.pack(f"{len(results)}f", *results)
        if name is not None:
            body += text(name) + text("") + self.pack("Bbbbffff", 2, 0, 0, 0, -1, 8, 0, 0)
            body += self.pack(f"{len(pins)}H", *pins) + text("A")
        return self.record(15, 15, body)

    def die(self, x, y, value):
        return self.pir().ptr(1, value, "V").prr(x, y)

    def end(self):
        return self.record(1, 20, self.pack("I", 2000)).data


def text(string):
    return bytes([len(string)]) + string.encode()


def test_a_file_spelled_out_in_bytes(write):
    records = (
        "0002 000a 01 04",  # FAR: big-endian, version 4
        "0008 020a 01 ff 00000000 0137",  # WIR: wafer "7"
        "0002 050a 01 02",  # PIR: head 1, site 2
        "000e 0f0a 00000064 01 02 00 00 3fc00000 0156",  # PTR: test 100 "V" is 1.5
        "000d 0514 01 02 00 0001 0001 0001 fffd 0004",  # PRR: x -3, y 4
        "0004 0114 00000000",  # MRR
    )
    data = read(write(bytes.fromhex("".join(records)), "no_extension"))
    assert readings(data) == {("7", "100 V", -3, 4): 1.5}
    assert data.tester_sites.names == ("2",)
    assert not data.warnings


@pytest.mark.parametrize("order", "<>")
def test_wafers_sites_retests_and_unknown_records(write, order):
    file = Stdf(order).wir("01").record(180, 7, b"vendor").record(99, 1, b"")
    file.pir(0).pir(1).ptr(10, 1, "Vth  lin", site=1, limits=(2, 0.5, 8, "V")).ptr(10, 2, "", site=0)
    file.prr(5, -1, site=0).prr(6, -1, site=1)
    file.pir(1).ptr(10, 3, site=1).prr(5, -1, site=1).pir(0).prr(7, -1).wrr("01")
    file.wir("").pir().ptr(10, 4).prr(5, -1).wrr("02")
    data = read(write(bz2.compress(file.end())))
    test = "10 Vth lin"
    assert readings(data) == {("01", test, 5, -1): 3, ("01", test, 6, -1): 1, ("02", test, 5, -1): 4}
    assert data.specs == {test: Spec("V", 0.5, 8)}  # base units: the scale of 3 is for display
    assert data.x.tolist() == [5, 6, 7]
    assert (data.repeats, data.names_unmeasured, data.files[0].format) == (1, True, "stdf")
    assert data.tester_sites.index.tolist() == [[1, 1, -1], [0, -1, -1]]


def test_two_heads_probe_two_wafers_at_once(write):
    file = Stdf().wir("A", head=1).wir("B", head=2).pir(head=1).pir(head=2)
    file.ptr(1, 2, head=2).ptr(1, 1, head=1).prr(0, 0, head=1).prr(0, 0, head=2)
    assert readings(read(write(file.end()))) == {("A", "1", 0, 0): 1, ("B", "1", 0, 0): 2}


def test_only_flags_of_validity_drop_a_result(write):
    file = Stdf()
    for bit in range(16):
        file.pir().ptr(1, 5, flags=((1 << bit) & 255, (1 << bit) >> 8)).prr(bit, 0)
    file.pir().ptr(1, 9, flags=(2, 0)).prr(7, 0)  # an invalid retest leaves the first reading
    file.pir().record(15, 10, file.pack("IBBBB", 1, 1, 0, 0, 0)).prr(20, 0)  # ends before its result
    assert readings(read(write(file.end()))) == {("1", x, 0): 5 for x in (6, 7, 11, 12, 13, 14, 15)}


@pytest.mark.parametrize(("option", "spec"), [(0x40, (None, 2)), (0x80, (1, None)), (0x30, (None, None))])
def test_limit_flags(write, option, spec):
    file = Stdf().pir().ptr(1, 1, "V", limits=(option, 1, 2, "V")).prr(0, 0)
    file.pir().ptr(1, 1, "V", limits=(0x30, 7, 7, "")).prr(1, 0)
    data = read(write(file.end()))
    assert data.spec("1 V") == Spec("V", *spec)
    assert not data.warnings


def test_a_record_of_defaults_sets_limits(write):
    file = Stdf().ptr(1, 0, "V", flags=(0x10, 0), limits=(2, 1, 2, "V")).pir().ptr(1, 1.5).prr(0, 0)
    data = read(write(file.end()))
    assert data.specs == {"1 V": Spec("V", 1, 2)}
    assert not data.warnings


def test_tests_that_share_a_number_stay_apart(write):
    file = Stdf().pir().ptr(5, 1, "A").ptr(5, 2, "B").prr(0, 0)
    file.pir().ptr(5, 3).ptr(5, 4).prr(1, 0).pir().ptr(5, 9).prr(2, 0)
    data = read(write(file.end()))
    assert readings(data) == {("5 A", 0, 0): 1, ("5 B", 0, 0): 2, ("5 A", 1, 0): 3, ("5 B", 1, 0): 4}
    assert warned(data, "1 result could not be")


@pytest.mark.parametrize("order", "<>")
def test_an_mpr_is_a_test_for_each_pin(write, order):
    file = Stdf(order).pmr(3, "ch3", "CLK").pmr(4, "ch4", "")
    file.pir().mpr(7, [1, 2], "Leak", pins=[4, 3]).mpr(8, [5, 6], "Sweep").prr(0, 0)
    file.pir().mpr(7, [3, 4]).mpr(8, [7, 7], flags=(1, 0)).prr(1, 0)
    data = read(write(file.end()))
    assert readings(data) == {
        ("7 Leak [ch4]", 0, 0): 1,
        ("7 Leak [CLK]", 0, 0): 2,
        ("7 Leak [ch4]", 1, 0): 3,
        ("7 Leak [CLK]", 1, 0): 4,
        ("8 Sweep [1]", 0, 0): 5,
        ("8 Sweep [2]", 0, 0): 6,
    }
    assert data.spec("7 Leak [CLK]") == Spec("A", -1, 8)


@pytest.mark.parametrize(
    ("wanted", "tests"), [("10", 1), ("idd hot", 1), ("Idd*", 2), ("1*", 2), ("20 Idd hot", 1)]
)
def test_picking_tests(write, wanted, tests):
    file = (
        Stdf().pir().ptr(10, 1, "Idd cold").ptr(20, 2, "Idd hot").prr(0, 0).pir().ptr(100, 3, "V").prr(1, 0)
    )
    data = read(write(file.end()), tests=(wanted,))
    assert (len(data.tests), len(data.x)) == (tests, 2)


def test_a_retest_file_is_the_later_by_the_testers_clock(write):
    retest = write(Stdf(start=5000).wir("1").pir().ptr(1, 9).prr(0, 0).end(), "a.stdf")
    first = write(Stdf().wir("1").die(0, 0, 1).die(1, 0, 2).end(), "b.stdf")
    assert readings(read(retest, first)) == {("1", "1 V", 0, 0): 9, ("1", "1 V", 1, 0): 2}


def test_results_of_no_placed_die_are_reported(write):
    file = Stdf().die(0, 0, 1).die(-32768, -32768, 2).pir().ptr(1, 3, "V").die(1, 0, 4).pir().ptr(1, 5, "V")
    data = read(write(file.data))
    assert readings(data) == {("1 V", 0, 0): 1, ("1 V", 1, 0): 4}
    for words in ("cut off", "1 die with no coordinates", "2 results of no finished die"):
        assert warned(data, words)


def test_a_file_cut_anywhere_is_named_as_such(write):
    whole = Stdf().wir("1").die(0, 0, 1).die(1, 0, 2).end()
    for length in range(4, len(whole)):
        try:
            said = " ".join(read(write(whole[:length])).warnings)
        except InputError as error:
            said = error.cause
        assert "cut off" in said, length


def test_final_test_has_no_coordinates(write):
    with pytest.raises(InputError, match="no die coordinates"):
        read(write(Stdf().die(-32768, -32768, 1).end()))


def test_an_mpr_shorter_than_its_count_gives_no_zeros(write):
    file = Stdf().pir()
    file.record(15, 15, file.pack("IBBBBHHf", 1, 1, 0, 0, 0, 0, 3, 1.5)).prr(0, 0)
    with pytest.raises(InputError, match="fewer results"):
        read(write(file.end()))
