"""`python -m mapest.methods.prebuild [METHOD...]` compiles the kernels ahead of time."""

from pathlib import Path

import click

from mapest.kernels.offline.ekf import run_ekf
from mapest.kernels.offline.recorder import run_recorder
from mapest.kernels.runtime.machine_code import PROCESSORS
from mapest.methods import METHODS, cache, native


@click.command()
@click.argument("methods", type=click.Choice(list(METHODS)), nargs=-1)
@click.option(
    "--ship", type=click.Path(path_type=Path), help="Fill this folder, for every kind of processor."
)
def prebuild(methods: tuple[str, ...], ship: Path | None) -> None:
    """Compile the kernels of these methods into the cache; without any, all kernels."""
    if (root := ship or cache.cache_root()) is None:
        raise click.ClickException("there is no cache folder to fill")
    kernels = [METHODS[method].KERNEL for method in methods or METHODS]
    kernels += [] if methods else [run_ekf, run_recorder]
    for program in (
        native.finder_program(),
        native.door_program(),
        *map(native.kernel_program, dict.fromkeys(kernels)),
    ):
        for processor in PROCESSORS if ship else ():
            cache.write(root, program.file(processor), program.code(processor))
        program.code()
    click.echo(f"compiled into {root}")


if __name__ == "__main__":
    prebuild()
