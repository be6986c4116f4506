"""The plant file: its schema, its expressions and the code generated from them."""

from mapest.plant.plant import Plant

__all__ = ["Plant"]
