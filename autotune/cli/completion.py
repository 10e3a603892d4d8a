"""`autotune completion`."""

import click
from click.shell_completion import get_completion_class


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def command(context: click.Context, shell: str) -> None:
    """Print the script that completes autotune's commands and options in a shell.

    \b
    bash, in ~/.bashrc:    eval "$(autotune completion bash)"
    zsh, after compinit:   eval "$(autotune completion zsh)"
    fish, in config.fish:  autotune completion fish | source
    """
    completion = get_completion_class(shell)
    assert completion is not None
    click.echo(completion(context.find_root().command, {}, "autotune", "_AUTOTUNE_COMPLETE").source())
