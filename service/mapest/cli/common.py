"""Arguments and output that subcommands share."""

import json
from pathlib import Path
from typing import Any

import click

from mapest.errors import InputError
from mapest.support.text import for_json

FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)

plant_argument = click.argument("plant_file", metavar="PLANT", type=FILE)
method_option = click.option("--method", help="Use this method instead of the plant file's.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")


def spare(source: Path, *outputs: Path) -> None:
    for output in outputs:
        if output.exists() and source.exists() and output.samefile(source):
            raise InputError(f"{source}: would be overwritten by the results; choose another --out")


def echo_json(result: Any, indent: int | None = 2) -> None:
    click.echo(json.dumps(for_json(result), indent=indent))
