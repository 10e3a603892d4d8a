import json
import logging
import re
from pathlib import Path

from autotune.cli.terminal.console import console, print_json, say, styled, table
from autotune.cli.terminal.logs import logging_to_stderr

HOSTILE = "[bold red]x[/] :smile: \x1b[2J\u202e"
TAMED = "[bold red]x[/] :smile: \\x1b[2J\\u202e"


def test_text_stays_text_in_paragraphs_and_tables(capsys):
    say(HOSTILE)
    grid = table("Loop", "Note")
    grid.add_row(HOSTILE, styled(HOSTILE, "bad"))
    console().print(grid)
    assert capsys.readouterr().out.count(TAMED) == 3


def test_colour_is_used_unless_the_user_says_no(terminal):
    coloured = terminal()
    say("stop", "bad")
    plain = terminal(NO_COLOR="1")
    say("stop", "bad")
    assert "\x1b[31m" in coloured.shown
    assert plain.shown == "stop\n"


def test_what_a_terminal_lacks_is_spelt_out(terminal):
    screen = terminal("ascii")
    say("±5 °C, ×2, 炉")
    assert screen.shown == "+-5 degC, x2, \\u7089\n"


def test_json_means_the_same_in_any_encoding(terminal):
    screen = terminal("ascii")
    print_json(json.dumps({"unit": "°C 🔥"}, ensure_ascii=False))
    assert json.loads(screen.shown) == {"unit": "°C 🔥"}


def test_a_point_wraps_under_its_own_start_on_a_terminal(terminal):
    screen = terminal(COLUMNS="30")
    say("Heading\n  - " + "word " * 8)
    lines = re.sub(r"\x1b\[\d+m", "", screen.shown).splitlines()
    assert lines == ["Heading", "  - word word word word word", "    word word word"]


def test_lines_stay_whole_in_a_pipe(capsys):
    say("word " * 99 + "end")
    assert capsys.readouterr().out == "word " * 99 + "end\n"


def test_output_lost_to_a_full_disk_is_told_of(capsys):
    with Path("/dev/full").open("w") as full:
        console(stream=full).print("result")
    assert "disk is full" in capsys.readouterr().err


def test_the_log_is_ours_alone_and_ends_with_its_block(capsys):
    ours = logging.getLogger("autotune.anything")
    with logging_to_stderr():
        ours.warning("%s\nforged", HOSTILE)
        logging.getLogger("pymodbus.logging").error("noise")
    ours.info("too late")
    out, err = capsys.readouterr()
    assert out == ""
    assert re.fullmatch(rf"[-\d]+ [:\d]+ warning: {re.escape(TAMED)}\n    forged\n", err)
