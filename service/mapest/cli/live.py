"""Subcommands for the running daemon."""

from pathlib import Path

import click

from mapest.cli.common import method_option, plant_argument


@click.command()
@plant_argument
@method_option
def serve(plant_file: Path, method: str | None) -> None:
    """Run the estimator as a daemon."""
    from mapest.daemon import main

    main.serve(plant_file, method)
