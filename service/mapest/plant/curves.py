"""Completing a plant file's maps with what stands elsewhere."""

from pathlib import Path

from mapest.plant.schema import PlantFile


def complete_maps(file: PlantFile, path: Path) -> PlantFile:
    return file
