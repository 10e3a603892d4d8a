"""The layouts of PLC traces and historians, filled with simulated data."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from autotune.errors import BadInput
from autotune.trends.reader import read_trend
from tests.support.trend_files import OUTPUT, PV, SAMPLES, assert_is_the_test, at, comma, read, table, write

SUFFIXES = ("PV", "OP", "SP")


def tall(header, row, by_tag=False):
    """A row for each sample of each tag."""
    samples = [(t, suffix, value) for t, *values in SAMPLES for suffix, value in zip(SUFFIXES, values, strict=True)]
    return [header, *(row(*sample) for sample in (sorted(samples, key=lambda s: s[1]) if by_tag else samples))]


@pytest.mark.parametrize(("flags", "period"), [(16, 0.02), (32, 2e-5)])
@pytest.mark.parametrize("spell", [str, comma])
def test_codesys_trace(tmp_path, flags, period, spell):
    lines = ["[key]; [value]", "Version; 0x03050000", "Name; Application.Trace", f"Flags; {flags}"]
    for number, suffix in enumerate(SUFFIXES):
        lines += [f"{number}.Variable; PLC_PRG.r{suffix}", f"{number}.Class; 14", f"{number}.Data; "]
        lines += [f"; {2 + 20 * sample[0]}; {spell(sample[number + 1])}" for sample in SAMPLES]
    assert_is_the_test(read_trend(write(tmp_path, lines, "utf-8-sig", "\r\n")), period)


@pytest.mark.parametrize("resaved", [False, True])
def test_wincc_tag_log(tmp_path, resaved):
    period = 1 if resaved else 0.5

    def row(t, suffix, value):
        days = (45376 + (13 * 3600 + t * period) / 86400) * 1e6
        counter = f"{days:.4E}" if resaved else f"{days:.4f}"
        return f'"Oven_{suffix}";"{at(t * period):%d.%m.%Y %H:%M:%S}";{comma(value)};1;{comma(counter)}'

    lines = tall('"VarName";"TimeString";"VarValue";"Validity";"Time_ms"', row)
    lines[100:100] = ['"$RT_OFF$";"25.03.2024 13:00:16";0;2;45376541851,8519']
    trend = read(tmp_path, [*lines, '"$RT_COUNT$";361;;;;'])
    assert_is_the_test(trend, period)
    assert (trend.name, trend.warnings) == ("Oven", ())


def test_wincc_trend_control(tmp_path):
    def row(t, *values):
        stamp = at(t // 2)
        return ";".join(f"2024/{stamp.month}/{stamp.day} {stamp:%H:%M:%S};{value}" for value in values)

    header = ";".join(f'"{pen} Time";"{pen} ValueY"' for pen in SUFFIXES)
    assert_is_the_test(read_trend(write(tmp_path, table(header, row), "utf-16", "\r\n")), period=0.5)


def test_each_pen_keeps_its_own_times(tmp_path):
    changes = [(0, 40), (19.25, 52.5)]
    lines = ["PV Time;PV ValueY;OP Time;OP ValueY"]
    lines += [f"{at(t)};{pv};" + (f"{at(changes[t][0])};{changes[t][1]}" if t < 2 else ";") for t, pv, *_ in SAMPLES]
    trend = read(tmp_path, lines)
    assert_is_the_test(trend, setpoint=False)
    assert trend.record.output_time[19:22].tolist() == [19, 19.25, 21]


def test_tia_portal_trace(tmp_path):
    header = "Sample,X(ms) [25.03.2024 13:00:00 141 UTC],CurrentSetpoint[°C],ScaledInput[°C],Output[%]"
    trend = read(tmp_path, table(header, lambda t, pv, op, sp: f"{t},{t * 100 - 500}.000,{sp},{pv},{op}"))
    assert_is_the_test(trend, period=0.1)
    assert trend.unit == "°C"


def test_studio_5000_trend(tmp_path):
    header = (
        'Controller Name:,"Line1"\nTrend Name:,"Step"\nTrend Tags:,3\nSample Period:,5 ms\nDescription:,""\n'
        "Start Time:,3/5/2024,00:00:00;000\nStop Time:,3/5/2024,00:00:00;595\nPre-Samples:,0\nPost-Samples:,0\n"
        'Header:,Date,Time,"Program:Main.TIC.PV","Program:Main.TIC.CV","Program:Main.TIC.SP"'
    )
    lines = table(header, lambda t, pv, op, sp: f"Data,3/5/2024,00:00:00;{5 * t:03},{pv},{op},{sp}")
    assert_is_the_test(read(tmp_path, lines), period=0.005)


@pytest.mark.parametrize("by_tag", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_pi_long(tmp_path, by_tag, order):
    def row(t, suffix, value):
        value = "I/O Timeout" if (t, suffix) == (70, "PV") else value
        return f"\\\\PISRV\\TIC101.{suffix},{at(t):%m/%d/%Y %I:%M:%S %p},{value}"

    header, *rows = tall("Data Source,Time,Value", row, by_tag)
    trend = read(tmp_path, [header, *rows[::order]])
    np.testing.assert_array_equal(trend.record.pv, np.where(np.arange(120) == 70, np.nan, PV))
    np.testing.assert_array_equal(trend.record.output, OUTPUT)
    assert "I/O Timeout" in trend.warnings[0]


def test_pi_wide_with_an_outage_at_the_start(tmp_path):
    lines = table(",T.PV,T.OP,T.SP", lambda t, *cells: ",".join([f"{at(t)}-05:00", *map(str, cells)]))
    lines[1:1] = [f"{at(-t)}-05:00,Comm Fail,Comm Fail,Bad Input" for t in (3, 2, 1)]
    record = read(tmp_path, lines).record
    np.testing.assert_array_equal(record.pv, np.append([np.nan] * 3, PV))


def test_ignition_wide_with_a_row_for_each_change(tmp_path):
    def row(t, suffix, value):
        return ",".join([f"{at(t)}.000", *(str(value) if suffix == own else "" for own in SUFFIXES)])

    trend = read(tmp_path, tall('"t_stamp","Oven/PV","Oven/CV","Oven/SP"', row))
    assert_is_the_test(trend)
    assert trend.warnings == ()


@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad_Stale"), (192, 0), (0, 2**31)])
def test_ignition_tall_drops_bad_quality(tmp_path, good, bad):
    def row(t, suffix, value):
        broken = (t, suffix) == (70, "PV")
        return f"{0 if broken else value},{bad if broken else good},{at(t)},[default]Oven/{suffix}"

    record = read(tmp_path, tall("value,quality,timestamp,path", row)).record
    np.testing.assert_array_equal(record.pv, np.where(np.arange(120) == 70, np.nan, PV))


def test_ignitions_own_table_has_numbers_for_tags_and_two_value_columns(tmp_path):
    def row(t, suffix, value):
        cells = f"{value:.0f},NULL" if suffix == "SP" else f"NULL,{value}"
        return f"{SUFFIXES.index(suffix) + 41},{cells},192,{1711371600000 + 1000 * t}"

    lines = tall("tagid,intvalue,floatvalue,dataintegrity,t_stamp", row)
    assert_is_the_test(read(tmp_path, lines, pv="41", op="42", sp="43"))


def test_a_refinery_dcs(tmp_path):
    header = (
        "PROCESSDATA\tFIC7 Data\tyyyy-MM-dd HH:mm:ss\n8\t1\t2024-03-25 13:00:00\t120\n"
        "tagname\tFIC7.MV\tFIC7.PV\tFIC7.SV\tFIC7.MODE\tbOpOFL\tbPvOFL\n"
        "desc\t进料_OP\t进料_PV\t进料_SP\tAut\tbOpOFL\tbPvOFL\nfsMax=3.2\tfsMin=0\tfsGridNum=10\tfdMax=3.2\tL=24"
    )
    trend = read(tmp_path, table(header, lambda t, pv, op, sp: f"{at(t)}\t{op}\t{pv}\t{sp}\t1\t0\t0"))
    assert_is_the_test(trend)
    assert trend.name == "FIC7"


def test_long_form_under_other_names_takes_flags(tmp_path):
    lines = tall("Time,Area,What,Raw,Scaled", lambda t, suffix, value: f"{t},North,{suffix},{t % 7},{value}")
    with pytest.raises(BadInput, match="--op and --pv"):
        read(tmp_path, lines)
    assert_is_the_test(read(tmp_path, lines, tag_column="What", value_column="5"))


def test_long_form_lists_its_tags(tmp_path):
    lines = tall("Tag,Time,Value", lambda t, suffix, value: f"T{SUFFIXES.index(suffix)},{t},{value}")
    with pytest.raises(BadInput, match=r"which tag .* 1 'T0', 2 'T1', 3 'T2'"):
        read(tmp_path, lines)
    with pytest.raises(BadInput, match="not --period"):
        read(tmp_path, lines, period=1.0)


def test_moves_between_two_pv_samples_are_all_kept(tmp_path):
    rows = [f"PV,{10 * t},{pv}" for t, pv, *_ in SAMPLES] + ["OP,-3,40", "OP,202,60", "OP,207,40"]
    record = read(tmp_path, ["Tag,Time,Value", *rows]).record
    assert record.time[20:23].tolist() == [200, 202, 210]
    assert record.output[20:23].tolist() == [40, 60, 40]
    assert record.output_time[20:23].tolist() == [200, 202, 207]
    assert np.isnan(record.pv[21])


@pytest.mark.parametrize("order", [1, -1])
def test_an_output_logged_on_change_in_the_doubled_hour(tmp_path, order):
    start = datetime(2024, 10, 26, 23, 45, tzinfo=UTC)

    def row(t, tag, value):
        return f"{tag},{at(240 * t, start).astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M:%S},{value}"

    rows = []
    for t, pv, op, _ in SAMPLES:
        rows += [row(t, "PV", pv)] + [row(t, "OP", op)] * (t in (0, 20))
    assert_is_the_test(read(tmp_path, ["Tag,Time,Value", *rows[::order]]), period=240, setpoint=False)
    with pytest.raises(BadInput, match="hour that came twice"):
        read(tmp_path, ["Tag,Time,Value", *sorted(rows, key=lambda line: line[:2])])
