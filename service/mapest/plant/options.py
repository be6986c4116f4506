"""The plant file's [estimator] table. Keys of other methods than the chosen one are ignored."""

from typing import Annotated, Literal

from pydantic import Field

from mapest.plant.values import NUMBER, TABLE, Formula, NotNegative, Positive, Substeps, by_shape
from mapest.support.tomlfile import Table

Factor = Annotated[float, Field(gt=0, le=1)]


class VariableForgetting(Table):
    """Forgets as fast as the prediction errors exceed the sensor's noise."""

    least: Factor = 0.9
    """The smallest factor."""
    memory: Positive = 1000.0
    """Steps that are remembered while the errors are as small as the noise."""


class Reset(Table):
    """Adds `add` to the covariance's diagonal whenever its trace falls under `below`."""

    below: Positive
    add: Positive


Forgetting = Annotated[
    Annotated[Factor, NUMBER] | Annotated[VariableForgetting, TABLE],
    by_shape("a factor or { least, memory }"),
]


class EstimatorOptions(Table):
    """The method and its settings."""

    method: Literal["dual", "joint", "standard", "bank", "parity", "arx"] = "dual"
    substeps: Substeps = "auto"
    """Runge-Kutta steps within one step. "auto" takes what accuracy and stability need."""
    max_gap: int = Field(default=300, ge=1, le=100_000)
    """Most missed steps to predict through; after a longer gap the states start afresh."""
    max_late: NotNegative = 0.0
    """Seconds by which a sample may be late, and still count as if it had come in order."""
    adapt: bool = True
    """Learn the noise levels, and check the bands and the fit. False gives the plain filter."""
    forgetting: Forgetting = 1.0
    """bank and arx: the factor by which old evidence fades with each step."""
    refine: bool = False
    """bank: move the grid's points to where the probability is."""
    derived: dict[str, Formula] = Field(default_factory=dict, max_length=16)
    """bank: named expressions whose posterior is wanted too."""
    window: int | None = Field(default=None, ge=1, le=500)
    """parity: steps in the window. Default: the fewest that work."""
    input: str | None = None
    """arx: the input, if there are several."""
    output: str | None = None
    """arx: the sensor."""
    output_lags: int = Field(default=1, ge=0, le=10)
    """arx: how many of a1, a2 and so on."""
    input_lags: int = Field(default=1, ge=1, le=20)
    """arx: how many of b1, b2 and so on."""
    delay: int = Field(default=0, ge=0, le=1000)
    """arx: steps of dead time, beyond the one that every sampled plant has."""
    reset: Reset | None = None
    """arx: covariance resetting."""
    smoothing: float = Field(default=0.0, ge=0, lt=1)
    """arx: low-pass filter on the published coefficients; the share of the old value kept each step."""
    gain_sign: Literal[1, -1] | None = None
    """arx: estimates whose gain has the other sign are not published."""
    prbs_max: Positive | None = None
    """arx: the largest test signal to suggest."""

    @property
    def coefficients(self) -> list[str]:
        """The names of the ARX model's coefficients."""
        return [
            *(f"a{k + 1}" for k in range(self.output_lags)),
            *(f"b{k + 1}" for k in range(self.input_lags)),
            "d",
        ]
