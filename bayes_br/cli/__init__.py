"""The `bayes-br` command. The library loads only when a command runs, to keep --help quick."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from bayes_br.cli import (
    download_commands,
    fit_commands,
    maxima_command,
    study_command,
)
from bayes_br.cli.messages import flags_of, plain_messages
from bayes_br.cli.options import with_nugget_formula
from bayes_br.cli.risk import command as risk_command
from bayes_br.version import __version__

app = typer.Typer(
    help="Space-time max-stable models of extremes. Start with: bayes-br demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(fit_commands.demo)
app.command()(fit_commands.fit)
app.command()(study_command.study)
app.command()(risk_command.risk)
app.command()(maxima_command.maxima)
app.add_typer(download_commands.app, name="download")


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bayes-br {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit: 0 if it finished, 2 for bad input, 1 if it failed."""
    words = with_nugget_formula(sys.argv[1:] if arguments is None else arguments)
    with plain_messages(flags_of(app, words)) as warnings:
        app(words, prog_name="bayes-br", obj=warnings)
