"""Loops in production: a PI controller holds each plant against a load that nobody meters."""

from mapest_sim.production.kinds import KINDS, Kind
from mapest_sim.production.loads import SHAPES, Load
from mapest_sim.production.population import STEPS, Run, draw

__all__ = ["KINDS", "SHAPES", "STEPS", "Kind", "Load", "Run", "draw"]
