"""The bank's table of filters, with a row for each point of the grid."""

from collections.abc import Sequence
from typing import Annotated

from mapest import limits
from mapest.kernels.runtime.records import Floats, Mask, Record, Table

# The columns. The derived values start at DERIVED. Then come x, and P row by row.
LOG_WEIGHT, LOG_PRIOR, PREDICTED, VARIANCE, DERIVED = range(5)


class GridAxis(Record):
    variable: int
    size: int
    stride: int  # rows of the table from one node to the next
    lowest: float  # this and `highest` are the plant file's range, which refinement stays within
    highest: float
    nodes: Annotated[Floats, limits.MAX_NODES]


class Bank(Record):
    filters: Table
    priors: Table  # the filters before the present step's correction
    weights: Table  # one row, not in logarithms
    belief: int  # the column at which x starts
    gridded: Mask  # the parameters that the weights decide
    weighed: bool  # the last step brought evidence about them
    forgetting: float
    refine: bool
    n_axes: int
    grid: Annotated[Sequence[GridAxis], limits.MAX_PARAMETERS]
