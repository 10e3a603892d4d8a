"""What to do after a run, with the commands as they must be typed."""

import os
import shlex
import subprocess
from dataclasses import dataclass

from autotune.history.result import Result, Status


@dataclass(frozen=True)
class Step:
    text: str
    commands: tuple[str, ...] = ()


def command_line(*arguments: str) -> str:
    """The `autotune` command with these arguments, quoted for this system's shell."""
    words = ["autotune", *arguments]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def next_step(result: Result, choice: str | None = None) -> Step | None:
    """How to go on with the run's own gains, or with the set named `choice`."""
    if result.status is Status.UNRESTORED and not result.simulated:
        return Step(
            "Put the loop right at the PLC. Once the PLC answers, this finishes the job:", _on(result, "recover")
        )
    if result.command in ("rollback", "recover"):
        return None
    if result.command == "fit":
        return _after_fit(result, choice)
    if result.simulated and result.source is None:
        return Step("This plant was simulated. To tune a real loop, begin with a loop list:", (command_line("init"),))
    if result.gains is None and result.command == "apply":
        return None
    if result.gains is None:
        flags = ["--simulate"] if result.simulated else []
        return Step("To test again:", _on_loop(result, "tune", *flags))
    if result.simulated:
        text = "Gains from a simulated plant cannot be applied to a PLC. Test the real loop:"
        return Step(text, _on_loop(result, "tune"))
    return _after_test(result, choice)


def _after_fit(result: Result, choice: str | None) -> Step | None:
    if result.gains is None:
        return None
    if result.held and choice is None:
        return Step("Do not enter these values. Take one of the sets, or fit again with other tuning options.")
    return Step(
        "Gains from a trend are entered by hand, with the loop in manual and the old values noted. If your block has "
        "another form or other units, first fit again with --loop FILE:NAME, or with --form, --integral and the like."
    )


def _after_test(result: Result, choice: str | None) -> Step | None:
    apply = _on(result, "apply", result.run, *(["--set", choice] if choice else []))
    rollback = _on_loop(result, "rollback")
    if result.status is Status.APPLIED:
        if choice is None or result.sets[choice].gains == result.gains:
            return Step("To put the old gains back:", rollback)
        return Step("To change to this set, put the old gains back first:", rollback + apply)
    if result.status not in (Status.PROPOSED, Status.KEPT):
        return Step("This run's gains cannot be applied. Find the cause, then test again:", _on_loop(result, "tune"))
    if result.held and choice is None:
        return _instead_of_held(result)
    if result.status is Status.KEPT:
        return Step("Nothing needs doing. To write these gains all the same:", apply)
    return Step("To write these gains and verify them:", apply)


def _instead_of_held(result: Result) -> Step:
    text = "These gains cannot be applied until the loop list allows them."
    if "balanced" not in result.sets:
        return Step(text)
    return Step(f"{text} To write the balanced set instead:", _on(result, "apply", result.run, "--set", "balanced"))


def _on(result: Result, command: str, *arguments: str) -> tuple[str]:
    file = result.source or "FILE"
    return (command_line(command, f"./{file}" if file.startswith("-") else file, *arguments),)


def _on_loop(result: Result, command: str, *flags: str) -> tuple[str]:
    return _on(result, command, *flags, *(["--"] if result.loop.startswith("-") else []), result.loop)
