"""The errors that users are meant to read. Each message names the cause, the place and what to do."""


class AutotuneError(Exception):
    """Base of every error that is printed as a message, with no traceback."""


class BadInput(AutotuneError):
    """Bad usage or a bad file. Nothing was written to any PLC."""


class Refusal(AutotuneError):
    """A test cannot start, or its data support no gains. The message says what to change."""


class Abort(AutotuneError):
    """A test must stop now."""
