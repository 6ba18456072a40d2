"""The `olf-nest` command: parse, call, print."""

import importlib
import pkgutil
import sys
from importlib import metadata
from typing import Annotated

import typer

from olf_nest.cli import commands
from olf_nest.errors import OlfNestError


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"olf-nest {metadata.version('olf-nest')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Olfactory bulb and piriform cortex models for NEST. Start with: olf-nest run loop.sniff"""


def make_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main(arguments: list[str] | None = None) -> None:
    try:
        make_app()(arguments, prog_name="olf-nest")
    except OlfNestError as error:
        print(f"olf-nest: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
