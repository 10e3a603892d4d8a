import io

import pytest


class Terminal(io.TextIOWrapper):
    """A stream that passes for a terminal."""

    def __init__(self, encoding="utf-8"):
        super().__init__(io.BytesIO(), encoding)

    def isatty(self):
        return True

    @property
    def shown(self):
        self.flush()
        return self.buffer.getvalue().decode(self.encoding)


@pytest.fixture
def terminal(monkeypatch):
    """Call it to put both standard streams on a colour terminal of 80 by 24."""

    def attach(encoding="utf-8", **variables):
        for name, value in ({"TERM": "xterm-256color", "COLUMNS": "80", "LINES": "24"} | variables).items():
            monkeypatch.setenv(name, value)
        screen = Terminal(encoding)
        monkeypatch.setattr("sys.stdout", screen)
        monkeypatch.setattr("sys.stderr", screen)
        return screen

    return attach


@pytest.fixture(autouse=True)
def _no_preferences(monkeypatch):
    for name in ("NO_COLOR", "FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE", "COLUMNS"):
        monkeypatch.delenv(name, raising=False)
