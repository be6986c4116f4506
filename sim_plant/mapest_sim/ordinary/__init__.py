"""A population of ordinary plants: nothing in them is broken, and nothing is exactly as the file says."""

from mapest_sim.ordinary.families import FAMILIES
from mapest_sim.ordinary.family import Family
from mapest_sim.ordinary.faults import FAULTS, Fault, break_sensor
from mapest_sim.ordinary.flaws import SMALL_FLAWS, STRUCTURAL_FLAWS, StructuralFlaw
from mapest_sim.ordinary.population import STEPS, Plant, draw
from mapest_sim.ordinary.running import REGIMES

__all__ = [
    "FAMILIES",
    "FAULTS",
    "REGIMES",
    "SMALL_FLAWS",
    "STEPS",
    "STRUCTURAL_FLAWS",
    "Family",
    "Fault",
    "Plant",
    "StructuralFlaw",
    "break_sensor",
    "draw",
]
