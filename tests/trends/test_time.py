"""Time as people spell it, and clocks as they misbehave."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from autotune.errors import BadInput
from tests.support.trend_files import OUTPUT, PV, TIME, assert_is_the_test, at, read, stamped, table

BERLIN = ZoneInfo("Europe/Berlin")
SPRING, AUTUMN = datetime(2024, 3, 31, 0, 59, tzinfo=UTC), datetime(2024, 10, 27, 0, 59, tzinfo=UTC)
LATE = datetime.fromisoformat("2024-03-04T23:59:00")


def formatted(pattern, start=None, header="Time,PV,OP,SP"):
    return stamped(lambda t: (at(t, start) if start else at(t)).strftime(pattern), header)


def local(start, pattern="%Y-%m-%d %H:%M:%S", period=1):
    return stamped(lambda t: at(t * period, start).astimezone(BERLIN).strftime(pattern))


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y-%m-%dT%H:%M:%S.0000000Z",
        "%Y/%m/%d %H:%M:%S +01:00",
        "%Y%m%dT%H%M%S",
        "%Y-%m-%d_%H-%M-%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%d.%m.%Y %H:%M:%S",
        '"%d.%m.%y %H:%M:%S,000"',
        "%d/%m/%Y %H.%M.%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %I:%M:%S.000\u202f%p",
        "%d-%b-%y %H:%M:%S",
        "%d %B %Y %H:%M:%S",
        '"%b %d, %Y %I:%M:%S %p"',
        "%a %b %d %H:%M:%S %Y",
        "%H:%M:%S",
        "%I:%M:%S %p",
        "%I:%M:%S",
        "%M:%S.0",
    ],
)
@pytest.mark.parametrize("start", ["2024-03-25T12:59:00", "2024-03-04T23:59:00", "2023-12-31T23:59:30"])
def test_stamps_over_noon_midnight_and_new_year(tmp_path, pattern, start):
    trend = read(tmp_path, formatted(pattern, datetime.fromisoformat(start)))
    assert_is_the_test(trend)
    assert trend.warnings == ()


@pytest.mark.parametrize(
    ("pattern", "header", "time"),
    [
        ("%d.%m.%Y,%H:%M:%S", "Date,Time", None),
        ("%H:%M:%S,%m/%d/%Y", "Time,Date", None),
        ("%Y-%m-%d,%H:%M:%S", "A,B", "A+B"),
        ("%Y-%m-%d,%H:%M:%S", "Date,Time", "Date"),
    ],
)
def test_date_and_time_apart(tmp_path, pattern, header, time):
    trend = read(tmp_path, formatted(pattern, LATE, f"{header},PV,OP,SP"), time=time)
    assert_is_the_test(trend)
    assert " and " in trend.taken[0].split(",")[0]


def test_milliseconds_in_a_column_of_their_own(tmp_path):
    lines = stamped(lambda t: f"{at(t // 4):%m/%d/%Y,%H:%M:%S},{t % 4 * 250}", "Date,Time,Millitm,PV,OP,SP")
    assert_is_the_test(read(tmp_path, lines), period=0.25)


@pytest.mark.parametrize(
    ("header", "spell", "period", "told"),
    [
        ("Time (ms)", lambda t: 5000 + 100 * t, 0.1, "in milliseconds"),
        ("millis", lambda t: 20 * t, 0.02, "in milliseconds"),
        ("t [µs]", lambda t: 10 * t, 1e-5, "in microseconds"),
        ("elapsed_min", lambda t: t / 2, 30, "in minutes"),
        ("Time/h", lambda t: t / 4, 900, "in hours"),
        ("Time", lambda t: t - 30, 1, "taken as seconds"),
        ("Time", lambda t: 1711371600 + t / 10, 0.1, "in seconds since 1970"),
        ("t_stamp", lambda t: 1711371600000 + 100 * t, 0.1, "in milliseconds since 1970"),
        ("time", lambda t: 1711371600 * 10**9 + t * 10**9, 1, "in nanoseconds since 1970"),
        ("Date", lambda t: f"{45376.5 + t / 86400:.10f}", 1, "in days since 1899-12-30"),
    ],
)
def test_time_as_a_number(tmp_path, header, spell, period, told):
    trend = read(tmp_path, stamped(spell, f"{header},PV,OP,SP"))
    assert_is_the_test(trend, period)
    assert told in trend.taken[0]


def test_the_unit_may_stand_in_a_row_of_units(tmp_path):
    assert_is_the_test(read(tmp_path, table("Time,PV,OP,SP\nmin,°C,%,°C")), period=60)


def test_steps_that_look_like_milliseconds_need_the_unit(tmp_path):
    lines = stamped(lambda t: 250 * t)
    with pytest.raises(BadInput, match=r"steps of 250 .*--time-unit"):
        read(tmp_path, lines)
    assert_is_the_test(read(tmp_path, lines, time_unit="ms"), period=0.25)
    assert "--time-unit" in read(tmp_path, stamped(lambda t: 50 * t)).warnings[0]


def test_two_part_times_need_the_unit(tmp_path):
    lines = stamped(lambda t: f"{t // 60}:{t % 60:02}")
    with pytest.raises(BadInput, match="--time-unit s or --time-unit min"):
        read(tmp_path, lines)
    assert_is_the_test(read(tmp_path, lines, time_unit="s"))
    assert_is_the_test(read(tmp_path, lines, time_unit="min"), period=60)


def test_day_or_month_first_needs_the_flag_where_it_matters(tmp_path):
    lines = stamped(lambda t: f"{at(t * 3 * 3600 // 2, LATE):%d/%m/%Y %H:%M}")
    assert_is_the_test(read(tmp_path, lines), period=5400)
    lines = stamped(lambda t: f"{at(t + 86400 * (t >= 60), LATE.replace(hour=9)):%d/%m/%Y %H:%M:%S}")
    with pytest.raises(BadInput, match=r"'04/03/2024 09:59:00'.*--date-order dmy .* or --date-order mdy"):
        read(tmp_path, lines)
    assert read(tmp_path, lines, date_order="dmy").record.time[-1] == 86400 + 119
    assert read(tmp_path, lines, date_order="mdy").record.time[-1] == 30 * 86400 + 119


def test_a_wrong_date_order_is_refused(tmp_path):
    with pytest.raises(BadInput, match="no date when read month first"):
        read(tmp_path, formatted("%d/%m/%Y %H:%M:%S"), date_order="mdy")


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
@pytest.mark.parametrize("period", [1, 60])
@pytest.mark.parametrize("order", [1, -1])
def test_clock_changes(tmp_path, start, period, order):
    start = at(60 - 60 * period, start)

    def ordered(lines):
        return [lines[0], *lines[1:][::order]]

    for zoned in ("%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M:%S %Z"):
        assert_is_the_test(read(tmp_path, ordered(local(start, zoned, period))), period)
    guessed = read(tmp_path, ordered(local(start, period=period)))
    told = read(tmp_path, ordered(local(start, period=period)), timezone="Europe/Berlin")
    assert_is_the_test(guessed, period)
    assert_is_the_test(told, period)
    assert "--timezone" in guessed.warnings[0]
    assert told.warnings == ()


def test_an_hours_gap_is_a_gap_on_a_weekday_or_in_utc(tmp_path):
    weekday = stamped(lambda t: at(t + 3600 * (t >= 60), datetime.fromisoformat("2024-03-27T01:59:00")))
    for trend in (read(tmp_path, weekday), read(tmp_path, local(SPRING), timezone="UTC")):
        assert trend.record.time[-1] == 3600 + 119
        assert "no sample for 3601 s after line 61" in trend.warnings[0]
    with pytest.raises(BadInput, match="--timezone 'Mars' is unknown"):
        read(tmp_path, weekday, timezone="Mars")


def test_the_doubled_hour_sorted_into_itself_is_refused(tmp_path):
    header, *rows = local(at(-7140, AUTUMN), period=120)
    with pytest.raises(BadInput, match="hour that came twice"):
        read(tmp_path, [header, *sorted(rows)])


def test_stamps_coarser_than_the_samples_are_spread(tmp_path):
    trend = read(tmp_path, stamped(lambda t: at((t + 3) // 4)))
    assert_is_the_test(trend, period=0.25)
    assert "spread evenly" in trend.warnings[0]


def test_rows_exported_twice_count_once(tmp_path):
    header, *rows = table()
    assert_is_the_test(read(tmp_path, [header, *(row for row in rows for _ in range(2))]))
    assert_is_the_test(read(tmp_path, [header, *rows[:80], *rows[60:]]))


def test_a_repeated_first_stamp_keeps_the_sample_before_the_step(tmp_path):
    header, *rows = table()
    record = read(tmp_path, [header, "20,70,40,70", *rows[20:]]).record
    assert record.output[:2].tolist() == [40, 52.5]
    assert record.time[:3].tolist() == [0, 1, 2]


def test_of_two_rows_at_a_step_the_later_stands(tmp_path):
    lines = table()
    assert_is_the_test(read(tmp_path, [*lines[:21], "20,70,40,70", *lines[21:]]))


@pytest.mark.parametrize(
    "order",
    [np.roll(np.arange(120), 50), np.random.default_rng(0).permutation(120), np.r_[0:40, 41, 40, 42:120]],
    ids=["ring buffer", "shuffled", "swapped"],
)
def test_rows_out_of_order_are_sorted(tmp_path, order):
    header, *rows = stamped(at)
    trend = read(tmp_path, [header, *(rows[row] for row in order)])
    assert_is_the_test(trend)
    assert "sorted" in trend.warnings[0]


@pytest.mark.parametrize("shift", [0, 0.013, 0.5])
def test_a_time_that_starts_again_needs_the_lines(tmp_path, shift):
    lines = table() + table(None, lambda t, pv, op, sp: f"{t + shift},{pv + 1},{op},{sp}")
    with pytest.raises(BadInput, match=r"goes back at line 122.*--lines 1-121"):
        read(tmp_path, lines)
    assert_is_the_test(read(tmp_path, lines, lines=(1, 121)))
    np.testing.assert_array_equal(read(tmp_path, lines, lines=(122, 999)).record.pv, PV + 1)


def test_stray_times_are_left_out(tmp_path):
    header, *rows = table()
    trend = read(tmp_path, [header, "5301,20,0,0", *rows[:50], "4950,78,52.5,70", *rows[50:]])
    assert_is_the_test(trend)
    assert "2 row(s) with a stray time" in trend.warnings[0]


def test_uneven_times_are_kept(tmp_path):
    time = np.round(TIME + np.random.default_rng(2).uniform(0, 0.6, len(TIME)), 3)
    np.testing.assert_allclose(read(tmp_path, stamped(lambda t: time[t])).record.time, time - time[0], atol=1e-9)


def test_many_unreadable_times_are_refused(tmp_path):
    with pytest.raises(BadInput, match=r"30 rows have no time .* line 5\b"):
        read(tmp_path, stamped(lambda t: "soon" if t % 4 == 3 else at(t)))


@pytest.mark.parametrize(
    ("start", "end"),
    [("10", "1.5min"), ("23:59:10", "00:00:30"), ("2024-03-04T23:59:10", "2024-03-05 00:00:30")],
)
def test_from_and_to(tmp_path, start, end):
    record = read(tmp_path, formatted("%Y-%m-%d %H:%M:%S", LATE), start=start, end=end).record
    np.testing.assert_array_equal(record.pv, PV[10:91])
    assert record.time[0] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "500"}, "lasts 119 s"),
        ({"end": "noon"}, "--to 'noon' is no time"),
        ({"start": "13:00"}, "plain count"),
    ],
)
def test_a_bad_window(tmp_path, options, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, table(), **options)


def test_op_before_adds_a_row_at_rest(tmp_path):
    record = read(tmp_path, table(), start="20", op_before=40.0).record
    np.testing.assert_array_equal(record.output, OUTPUT[19:])
    np.testing.assert_array_equal(record.time, TIME[:101])
    assert record.pv[0] == PV[20]
