"""Subcommands for plant files."""

from pathlib import Path

import click

from mapest.cli.common import FILE, echo_json, json_option, method_option, plant_argument
from mapest.cli.log_options import ReadLog, log_options, read_logs
from mapest.errors import InputError
from mapest.plant import Plant
from mapest.plant.json_schema import json_schema
from mapest.support.shipped import shipped_file, shipped_files


@click.command()
@click.argument("name", required=False)
@click.option("--out", type=FILE, help="Where to write it. Default: its own name, in this folder.")
@click.option("--force", is_flag=True, help="Replace a file that is already there.")
def init(name: str | None, out: Path | None, force: bool) -> None:
    """Write a shipped file to start from; without NAME, list them."""
    if name is None:
        click.echo("\n".join(shipped_files()))
        return
    source = shipped_file(name)
    out = out or Path(source.name)
    if out.exists() and not force:
        raise InputError(f"{out}: already exists; choose another name with --out, or replace it with --force")
    out.write_bytes(source.read_bytes())
    click.echo(f"wrote {out}")


@click.command()
@plant_argument
@click.argument("log_files", metavar="[LOG ...]", type=FILE, nargs=-1)
@click.option("--log", "named_log", type=FILE, hidden=True)
@method_option
@click.option(
    "--compile", "precompile", is_flag=True, help="Also fill the compiled cache, for a quick first start."
)
@json_option
@log_options
def check(
    plant_file: Path,
    log_files: tuple[Path, ...],
    named_log: Path | None,
    method: str | None,
    precompile: bool,
    as_json: bool,
    read_log: ReadLog,
) -> None:
    """Validate a plant file and say what can be estimated; with a LOG, what that log informs."""
    plant = Plant.load(plant_file, method)
    from mapest.estimator import Estimator
    from mapest.methods import method_for

    method_for(plant)
    if precompile:
        Estimator(plant)
        click.echo(f"{plant_file} is valid, and compiled")
        return
    from mapest.offline.fit import checkup  # a slim install lacks its libraries, but has to compile

    paths = log_files or ([named_log] if named_log else [])
    findings = checkup.examine(plant, read_logs(read_log, paths, plant).whole() if paths else None)
    if as_json:
        echo_json(findings)
    else:
        click.echo(f"{plant_file} is valid: {plant.name}, method {findings['method']}, step {plant.step:g} s")
        click.echo("\n".join(checkup.describe(findings)))


@click.command()
def schema() -> None:
    """Print the plant file's JSON Schema, for editors."""
    echo_json(json_schema())
