"""Subcommands for plant files."""

from pathlib import Path

import click

from mapest.cli.common import FILE, echo_json, json_option, method_option, plant_argument
from mapest.errors import InputError
from mapest.plant import Plant
from mapest.shipped import shipped_file, shipped_files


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
@method_option
@click.option(
    "--compile", "precompile", is_flag=True, help="Also fill the compiled cache, for a quick first start."
)
@json_option
def check(plant_file: Path, method: str | None, precompile: bool, as_json: bool) -> None:
    """Validate a plant file."""
    plant = Plant.load(plant_file, method)
    from mapest.methods import method_for

    method_class = method_for(plant)
    if precompile:
        method_class(plant)
    file = plant.file
    summary = {
        "inputs": list(file.inputs),
        "states": list(file.states),
        "sensors": list(file.sensors),
        "parameters": list(plant.plain),
        "maps": list(plant.maps),
    }
    used = plant.equations.reach(plant.equations.by_key.values())
    defined = [*file.constants, *file.expressions, *file.inputs, *file.parameters]
    warnings = [
        f"{name} is used by no equation"
        for name in defined
        if name not in used | plant.equations.in_constants
    ]
    if as_json:
        echo_json({"name": plant.name, "method": file.estimator.method, **summary, "warnings": warnings})
        return
    click.echo(f"{plant_file} is valid: {plant.name}, method {file.estimator.method}, step {plant.step:g} s")
    for kind, names in summary.items():
        if names:
            click.echo(f"  {kind + ':':12}{', '.join(names)}")
    for warning in warnings:
        click.echo(f"warning: {warning}")
