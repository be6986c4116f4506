"""The `mapest` command. Subcommands import what they need when they run, so that each starts quickly."""

import logging
import os
import sys
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

import click

from mapest import __version__
from mapest.errors import InputError, MapestError

COMMANDS = {
    "init": "plants",
    "check": "plants",
    "serve": "live",
    "ctl": "live",
    "health": "live",
    "keys": "live",
    "history": "history",
    "replay": "logs",
    "predict": "logs",
    "commission": "commissioning",
    "identify": "fitting",
    "tune": "fitting",
    "export": "maps",
    "record": "maps",
    "watch": "looking",
    "dashboard": "looking",
    "schema": "plants",
}
PLUGINS = "mapest.commands"


class Commands(click.Group):
    """The built-in subcommands, and those that other packages add through entry points."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*COMMANDS, *sorted(entry_points(group=PLUGINS).names)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> Any:
        # OpenBLAS's idle threads would otherwise busy-wait and take processor time.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        if cmd_name in COMMANDS:
            return getattr(import_module(f"mapest.cli.{COMMANDS[cmd_name]}"), cmd_name)
        return next((plugin.load() for plugin in entry_points(group=PLUGINS, name=cmd_name)), None)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click handles this itself, without a message
        except ImportError as error:  # a Numba that does not fit, or a library that a slim install lacks
            lacking = f"this needs {error.name}, which is not installed" if error.name else error
            click.echo(f"error: {lacking if isinstance(error, ModuleNotFoundError) else error}", err=True)
            ctx.exit(1)
        except (MapestError, OSError) as error:
            named = isinstance(error, OSError) and error.filename
            click.echo(f"error: {error.filename}: {error.strerror}" if named else f"error: {error}", err=True)  # type: ignore[union-attr]
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="mapest")
def main() -> None:
    """Estimate a plant's states and learn its parameter maps, live or from a log."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a unit such as "m³" on an ASCII terminal
    logging.basicConfig(format="mapest: %(message)s")
    for package in ("mapest", "mapest_sim", "mapest_drivers"):
        logging.getLogger(package).setLevel(logging.INFO)
