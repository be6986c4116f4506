import os
import subprocess
import sys
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.testing import assert_array_equal

from mapest.kernels.runtime import machine_code, translator
from mapest.kernels.runtime.lowering import RecordType
from mapest.kernels.runtime.pointers import view
from mapest.kernels.runtime.records import Floats, Record, Table
from tests.support import ROOT


class Part(Record):
    flag: bool
    size: float


class Whole(Record):
    index: int
    parts: Annotated[Sequence[Part], 3]
    matrix: Annotated[Floats, 2, 5]
    table: Table


def fill(whole):
    whole.parts[2].flag, whole.parts[1].size = not whole.parts[2].flag, len(whole.matrix[1][1:4])
    whole.matrix[1][2:][whole.index] = view(whole.table)[1, 2] + view(whole.table).shape[1]


def run(index):
    whole, table, arguments = Whole(), np.arange(6.0).reshape(2, 3), (RecordType(Whole),)
    whole.index = index
    whole.table.point_at(table)
    texts = [*translator.translate(fill, arguments, "", False), machine_code.FOR_PYTHON]
    machine_code.for_python(machine_code.build(texts, machine_code.processor()))(whole.pointer)
    return whole


def test_python_and_a_kernel_see_the_same_fields():
    whole = run(1)
    assert [(part.flag, part.size) for part in whole.parts] == [(False, 0), (False, 3), (True, 0)]
    assert_array_equal(whole.matrix, [[0, 0, 0, 0, 0], [0, 0, 0, 8, 0]])


def test_bounds_checking_catches_an_index_beyond_a_slice():
    script = f"import runpy; runpy.run_path({__file__!r})['run'](3)"
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    result = subprocess.run([sys.executable, "-c", script], env=environment, cwd=ROOT, capture_output=True)
    assert b"IndexError" in result.stderr


def test_a_numba_that_does_not_fit_gives_one_line_with_the_bounds_of_the_package():
    script = "import numba; numba.__version__ = '0.99.0'; from mapest.cli import main; main()"
    command = [sys.executable, "-c", script, "check", "config/pump.toml", "--compile"]
    (line,) = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stderr.splitlines()
    problem, requirement = line.split("; run: pip install ")
    assert problem == "error: mapest does not work with Numba 0.99.0"
    assert requirement in (ROOT / "pyproject.toml").read_text(encoding="utf-8")
