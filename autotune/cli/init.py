"""`autotune init`: a loop list to start from."""

from importlib import resources
from pathlib import Path

import click

from autotune.cli.terminal.console import say
from autotune.errors import BadInput
from autotune.report.commands import command_line


@click.command()
@click.argument("file", type=click.Path(path_type=Path), default="loops.yaml")
def command(file: Path) -> None:
    """Write a commented loop list that rehearses at once.

    FILE is loops.yaml unless you name another. An existing file is never overwritten.
    """
    starter = (resources.files("autotune.config") / "starter.yaml").read_bytes()
    try:
        with file.open("xb") as new:
            new.write(starter)
    except FileExistsError:
        raise BadInput(f"{file} exists already, and was left as it is. Name another file.") from None
    except FileNotFoundError:
        raise BadInput(f"Cannot write {file}: there is no folder {file.parent}.") from None
    except OSError as error:
        raise BadInput(f"Cannot write {file}: {error.strerror}.") from None
    say(f"Wrote {file}. Rehearse it, with no PLC:")
    say("  " + command_line("tune", str(file), "--simulate"), "command")
