"""A plant without states whose one map, k, may be of any kind, and a memory of it that needs no filter."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np

from mapest.memory.memory import Memory
from mapest.plant import Plant

RIG = """
name = "rig"
step = 1
inputs.a.unit = "V"
inputs.b = {}
inputs.c.unit = "bar"
inputs.d = {}
inputs.angle = { unit = "deg", wraps = [0, 360] }
expressions.load = "a * b"
sensors.y = { reads = "k", noise = 0.1 }
sensors.heat = { reads = "a", noise = 0.1, unit = "K" }
"""
FREE, LOG = "initial = 2\nsd = 1\n", 'initial = 2\nsd = 3\nscale = "log"\n'
CUBIC = 'interpolant = "cubic"\n'
MAPS = {
    "three axes": FREE + "over = { a = [0, 1, 4], b = [0, 2, 3, 4], c = [1, 2] }",
    "four axes": FREE + "max = 2.5\nover = { a = [0, 1, 4], b = [0, 4], c = [1, 2, 3, 4], d = [0, 1, 3] }",
    "periodic": FREE + "over.angle = [-90, 0, 100, 200, 270]",
    "periodic cubic": FREE + CUBIC + "over.angle = [10, 100, 200, 300]",
    "periodic among others": LOG + "over = { a = [0, 1, 4], angle = [0, 120, 240], c = [1, 2, 3] }",
    "log": LOG + "min = 0.7\nmax = 6.1\nover.a = [0, 1, 2, 4]",
    "log cubic": LOG + CUBIC + "over.a = [0, 1, 2, 4]",
    "table": "sd = 0\ninitial = [[1, 2], [4, 3], [5, 9]]\nover = { a = [0, 1, 4], b = [0, 4] }",
    "cubic table": CUBIC + 'sd = 0\ninitial = [1, 1.1, 5]\nmonotone = "increasing"\nover.a = [0, 1, 4]',
    "expression and sensor": FREE + "over = { load = [0, 1, 4], heat = [0, 4] }",
}


def rig_text(keys):
    return f"{RIG}[parameters.k]\n{keys}\n"


def rig(keys, folder=Path()):
    return Plant(tomllib.loads(rig_text(keys)), folder / "rig.toml")


def learned(plant):
    """A memory that lies at random within the prior, with a tenth of its sd and some nodes unvisited."""
    prior, random = Memory.prior(plant), np.random.default_rng(1)
    sd = np.sqrt(prior.covariance.diagonal())
    memory = replace(
        prior,
        mean=prior.mean + 0.5 * sd * random.normal(size=len(sd)),
        covariance=prior.covariance / 100,
        visits=10.0 * (np.arange(len(sd)) % 5 > 0),
    )
    memory.constrain(prior.entries)
    return memory


def map_of(keys):
    plant = rig(keys)
    return Memory.prior(plant).map("k", plant)
