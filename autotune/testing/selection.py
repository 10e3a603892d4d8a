"""Which loops of a loop list are simulated."""

import os
from collections.abc import Mapping, Sequence

from autotune.config.loader import LoopList, from_mapping, load
from autotune.config.loop import Loop
from autotune.errors import BadInput

Source = str | os.PathLike[str] | Mapping[str, object]


def read_loop_list(source: Source) -> LoopList:
    return from_mapping(source) if isinstance(source, Mapping) else load(source)


def simulated_loops(loop_list: LoopList, names: Sequence[str]) -> list[Loop]:
    """The named loops, or else all that have a `simulation` block."""
    loops = [loop for loop in loop_list.select(names) if names or loop.simulation is not None]
    if not loops:
        where = loop_list.path or "The loop list"
        raise BadInput(f"{where} has no loop with a `simulation` block. `autotune init` writes an example of one.")
    return loops
