"""`autotune report`."""

from pathlib import Path

import click

from autotune.errors import BadInput


@click.command()
@click.argument("run")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the report here, and not into the history.",
)
@click.option("--open", "show", is_flag=True, help="Open the report in the web browser.")
@click.option("--json", "as_json", is_flag=True, help="Print the run's result as a line of JSON, and not the path.")
def command(run: str, output: Path | None, show: bool, as_json: bool) -> None:
    """Write a run's HTML report, and print its path.

    RUN is an id from `autotune history`, the start or the end of one, or `last`.
    """
    from autotune.cli.terminal.console import console, print_json
    from autotune.history.store import Store
    from autotune.report.publish import write_stored
    from autotune.report.run_page import write_report

    if output is not None and output.suffix.lower() not in (".html", ".htm"):
        raise BadInput(f"{output} does not end in .html, so it may be another kind of file. It was left alone.")
    store = Store()
    if run != "last":
        result = store.load(run)
    elif newest := store.runs(limit=1):
        result = newest[0]
    else:
        raise BadInput(f"There are no runs in {store.folder} yet.")
    try:
        if output is None:
            result = write_stored(store, result)
        else:
            write_report(result, store.record(result), output)
            result.files.report = str(output.absolute())
    except OSError as error:
        raise BadInput(f"Cannot write {output or store.run_folder(result.run)}: {error.strerror}.") from error
    path = str(result.files.report)
    if as_json:
        print_json(result.to_json())
    else:
        console().print(path, soft_wrap=True)
    if show:
        click.launch(path)
