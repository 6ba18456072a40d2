"""The `olf-nest` command: parse, call, print."""

import importlib
import io
import pkgutil
import sys
import warnings
from importlib import metadata
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from olf_nest.cli import commands
from olf_nest.cli.ending import ending_cleanly, only_rank_0_prints
from olf_nest.machine.locales import ESCAPE


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Inside Typer, which has its own answers to Ctrl-C and a closed pipe."""
        with ending_cleanly(lambda: ctx.invoked_subcommand in ("run", "sweep", "validate")):
            return super().invoke(ctx)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"olf-nest {metadata.version('olf-nest')}")
        raise typer.Exit


def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Olfactory bulb and piriform cortex models for NEST. Start with: olf-nest run mouse.odors"""
    redirected = isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty()
    if context.invoked_subcommand == "params" and redirected:  # to a TOML file, which is UTF-8
        sys.stdout.reconfigure(encoding="utf-8", errors=ESCAPE)  # type: ignore[union-attr]


def make_app() -> typer.Typer:
    app = typer.Typer(
        cls=_Commands,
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
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=ESCAPE)
    usual, warnings.formatwarning = warnings.formatwarning, _format_warning
    try:
        with only_rank_0_prints():
            make_app()(arguments, prog_name="olf-nest")
    finally:
        warnings.formatwarning = usual


def _format_warning(message: Warning | str, *_: Any, **__: Any) -> str:
    return f"olf-nest: warning: {message}\n"
