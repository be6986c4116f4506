"""Recursive least squares on an ARX model, for a loop with no physical model."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mapest.errors import KeyProblem, suggest
from mapest.kernels import method_layouts as layout
from mapest.kernels.arx import run_arx
from mapest.kernels.arx_report import UNKNOWN
from mapest.memory.memory import Entry, Memory
from mapest.methods.base import Method, require
from mapest.plant import Plant
from mapest.plant.options import VariableForgetting

log = logging.getLogger(__name__)
FIT = "R", "theta", "published", "least", "scatter", "updates", "determined", "centre_output", "centre_input"


class Arx(Method):
    WORKSPACE = layout.ARX
    KERNEL = run_arx

    @classmethod
    def check(cls, plant: Plant) -> None:
        file, options = plant.file, plant.file.estimator
        for table in ("states", "parameters"):
            if getattr(file, table):
                raise KeyProblem(
                    table, 'method "arx" uses no equations; remove this table, or choose another method'
                )
        if len(file.sensors) > 1:
            raise KeyProblem("sensors", 'method "arx" models one sensor; run a daemon for each')
        for key, name, known in (
            ("input", options.input, list(file.inputs)),
            ("output", options.output, list(file.sensors)),
        ):
            if name not in known and (name or len(known) != 1):
                raise KeyProblem(f"estimator.{key}", f"must name the {key}; {suggest(name or '', known)}")
        if isinstance(options.forgetting, VariableForgetting):
            require(plant, "sensors", "noise")

    @classmethod
    def structure(cls, plant: Plant) -> dict[str, Any]:
        return {
            f"estimator.{key}": getattr(plant.file.estimator, key)
            for key in ("output_lags", "input_lags", "delay")
        } | {"estimator.input": plant.file.estimator.input or next(iter(plant.file.inputs))}

    def __init__(self, plant: Plant) -> None:
        super().__init__(plant)
        w, options = self.w, plant.file.estimator
        w["n"], w["output_lags"], w["input_lags"], w["delay"] = (
            len(self.parameters),
            options.output_lags,
            options.input_lags,
            options.delay,
        )
        w["input"] = list(plant.file.inputs).index(self.structure(plant)["estimator.input"])
        w["unknown_inputs"] = w["used_inputs"] = np.int64(1) << w["input"]
        w["protect"], w["sensors"]["inputs"] = False, 0
        self.retune(plant)
        self.recall(self.prior())

    @property
    def parameters(self) -> list[str]:
        return self.plant.file.estimator.coefficients

    def set_frozen(self, names: Any) -> None:
        """The coefficients are one fit, so they freeze together."""
        self.w["frozen"] = (
            -1 if len(names) > len(self.names_in("frozen")) or len(names) == len(self.parameters) else 0
        )

    def retune(self, plant: Plant) -> None:
        super().retune(plant)
        w, options = self.w, plant.file.estimator
        rule = options.forgetting
        w["forgetting"], w["memory"] = (
            (rule.least, rule.memory) if isinstance(rule, VariableForgetting) else (rule, 0.0)
        )
        w["reset_below"], w["reset_add"] = (
            (options.reset.below, options.reset.add) if options.reset else (0.0, 0.0)
        )
        w["smoothing"], w["gain_sign"], w["prbs_max"] = (
            options.smoothing,
            options.gain_sign or 0,
            options.prbs_max or np.inf,
        )
        w["sensors"]["noise"] = np.maximum(w["sensors"]["noise"], 1e-200)

    def prior(self) -> Memory:
        n = len(self.parameters)
        entries = {name: Entry("", None, slice(i, i + 1)) for i, name in enumerate(self.parameters)}
        vectors = np.zeros(n), UNKNOWN**2 * np.eye(n), np.zeros(n), np.full(n, np.nan), np.full(n, np.nan)
        return Memory(
            self.plant.name, "arx", entries, *vectors, extra={"structure": self.structure(self.plant)}
        )

    def memory(self) -> Memory:
        prior, fit = self.prior(), self.w["fit"]
        extra = prior.extra | {"fit": {key: np.array(fit[key], dtype=float) for key in FIT}}
        mean = self.w["estimate"][: len(prior.mean)].copy()
        return replace(
            prior, mean=mean, age=float(self.w["age"]), frozen=self.names_in("frozen"), extra=extra
        )

    def recall(self, memory: Memory) -> None:
        """Coefficients of other lags or another delay mean something else, so those start afresh."""
        w = self.w
        w["fit"] = w["n_early"] = w["largest"] = 0
        w["lowest_input"], w["highest_input"], w["anchor"] = np.inf, -np.inf, np.nan
        if memory.extra.get("structure") == self.structure(self.plant):
            for key, value in memory.extra.get("fit", {}).items():
                w["fit"][key] = value
        elif "fit" in memory.extra:
            log.warning("the checkpoint has another delay or input, so the ARX model starts afresh")
        w["estimate"][: len(memory.mean)] = memory.mean if w["fit"]["updates"] else 0.0
        self._resume(memory)

    def reasons(self) -> Iterator[str]:
        if not self.w["fit"]["determined"]:
            yield "the data do not determine the model yet"
        if self.w["fit"]["wrong_sign"]:
            yield "the estimated gain has the wrong sign, so the last good model is held"
        if amplitude := self.w["estimate"][len(self.columns.names) - 1]:
            yield f"excitation is poor; a PRBS of ±{amplitude:.3g} on the input would help"
