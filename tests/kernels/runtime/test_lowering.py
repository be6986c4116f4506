import os
import subprocess
import sys
from collections.abc import Sequence
from typing import Annotated

import numba
import numpy as np
from numpy.testing import assert_array_equal

from mapest.kernels.runtime.jit import OPTIONS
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
    numba.njit(arguments, **OPTIONS)(fill).get_overload(arguments)(whole.pointer)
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
