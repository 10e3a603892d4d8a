"""Finding the output, the PV and the setpoint."""

import pytest

from autotune.errors import BadInput
from tests.support.trend_files import assert_is_the_test, read, table


def wider(header, *extra):
    return table(header, lambda t, *cells: ",".join(map(str, (t, *cells, *(value + t % 3 for value in extra)))))


@pytest.mark.parametrize(
    "header",
    [
        "time,pv,op,sp",
        "t,PV,CO,SV",
        "Time,TIC101.PV,TIC101.MV,TIC101.SV",
        "Time,TIC101_PV,TIC101_CV,TIC101_SP",
        "Time,TIC101PV,TIC101OP,TIC101SP",
        "Time,TIC101/PID1/PV.CV,TIC101/PID1/OUT.CV,TIC101/PID1/SP.CV",
        "Time,FIX.T1_PV.F_CV,FIX.T1_OP.F_CV,FIX.T1_SP.F_CV",
        "Time,[default]Oven/PV,[default]Oven/CV,[default]Oven/SP",
        "Time,PV_TIC1,OP_TIC1,SP_TIC1",
        "time_s,pv_degC,op_pct,sp_degC",
        "Time,Process Value (°C),Controller Output (%),Set Point (°C)",
        "Zeit,Istwert,Stellgröße,Sollwert",
        "time,input,output,setpoint",
        "time,y,u,sp",
        "time,Temperature,OP,SP",
    ],
)
def test_the_usual_names(tmp_path, header):
    assert_is_the_test(read(tmp_path, table(header)))


def test_what_was_taken_is_told(tmp_path):
    trend = read(tmp_path, table("Time (min),TIC-101.PV [°C],TIC-101.OP,TIC-101.SP"))
    assert trend.taken == (
        "Time: column 1 'Time (min)', in minutes",
        "Output: column 3 'TIC-101.OP'",
        "PV: column 2 'TIC-101.PV [°C]'",
        "Setpoint: column 4 'TIC-101.SP'",
        "Samples: 120 in 7140 s, usually 60 s apart",
    )
    assert (trend.name, trend.unit) == ("TIC-101", "°C")


@pytest.mark.parametrize(
    ("header", "flag"),
    [
        ("Time,CV,MV,SP", "--op"),  # CV is the controlled variable to some, and MV the measured value to others
        ("Time,input,output,other", "--pv"),
        ("Time,Flow,T_out,SP", "--op and --pv"),
        ("Time,T1,Q1,T2", "--op and --pv"),
        ("Time,PV,OP,PV", "--pv"),
        ("Time,Inlet,OP,Outlet", "--pv"),
    ],
)
def test_doubt_stops_and_names_the_flag(tmp_path, header, flag):
    with pytest.raises(BadInput, match=flag):
        read(tmp_path, table(header))


def test_of_several_loops_one_flag_picks_all_three(tmp_path):
    lines = wider("Time,A.PV,A.OP,A.SP,B.PV,B.OP,B.SP", 1, 2, 3)
    with pytest.raises(BadInput, match=r"2 'A.PV', 5 'B.PV'.*--pv"):
        read(tmp_path, lines)
    assert_is_the_test(read(tmp_path, lines, pv="a.pv"))
    assert_is_the_test(read(tmp_path, lines, op="A.OP"))


def test_another_loops_output_is_never_borrowed(tmp_path):
    with pytest.raises(BadInput, match="--op"):
        read(tmp_path, table("Time,A.PV,B.OP,B.PV"), pv="A.PV")


def test_limits_and_qualities_are_no_signals(tmp_path):
    assert_is_the_test(read(tmp_path, wider("Time,PV,OP,SP,SP_HI,PV Quality,OP_MAX", 1, 2, 3)))


def test_two_setpoints(tmp_path):
    lines = wider("Time,PV,OP,SP,SV", 1)
    assert_is_the_test(trend := read(tmp_path, lines), setpoint=False)
    assert "4 'SP', 5 'SV'. Name one with --sp" in trend.warnings[0]
    assert_is_the_test(read(tmp_path, lines, sp="SP"))
    assert_is_the_test(read(tmp_path, lines, sp="none"), setpoint=False)


@pytest.mark.parametrize("pv", ["2", "Box temp (°C)", "box temp", " BOXTEMP", "Inside"])
def test_a_flag_takes_a_number_a_name_or_a_description(tmp_path, pv):
    lines = table("Time,Box temp (°C),OP,SP\nDescription,Inside,Heater,Target")
    assert_is_the_test(read(tmp_path, lines, pv=pv))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pv": "Temp"}, "--pv 'Temp' matches no column. They are: 1 'Time', 2 'PV'"),
        ({"pv": "9"}, "matches no column"),
        ({"pv": "0"}, "matches no column"),
        ({"pv": "3", "op": "OP"}, "different column"),
        ({"time": "1", "pv": "1"}, "holds the time"),
        ({"time": "1", "period": 1.0}, "not both"),
    ],
)
def test_wrong_flags(tmp_path, options, message):
    with pytest.raises(BadInput, match=message):
        read(tmp_path, table(), **options)


def test_an_empty_column(tmp_path):
    assert_is_the_test(read(tmp_path, table(row=lambda t, pv, op, sp: f"{t},{pv},{op},")), setpoint=False)
    with pytest.raises(BadInput, match="the output has no numbers"):
        read(tmp_path, table(row=lambda t, pv, op, sp: f"{t},{pv},,{sp}"))


def test_a_temperature_called_t_is_no_time(tmp_path):
    lines = table("T,OP", lambda t, pv, op, sp: f"{80 - 10 * 0.9**t},{op}")
    with pytest.raises(BadInput, match="--period"):
        read(tmp_path, lines, pv="T")


def test_two_times_must_agree(tmp_path):
    def lines(second):
        return table("time,PV,OP,SP,run time (s)", lambda t, *c: ",".join(map(str, (1000 * t, *c, second(t)))))

    assert_is_the_test(read(tmp_path, lines(lambda t: t)))
    with pytest.raises(BadInput, match="--time"):
        read(tmp_path, lines(lambda t: t**2))
