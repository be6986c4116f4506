"""Recursive least squares on an ARX model, for a loop with no physical model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mapest.errors import KeyProblem, suggest
from mapest.kernels import method_layouts as layout
from mapest.kernels.arx import run_arx
from mapest.kernels.arx_report import UNKNOWN
from mapest.memory import Entry, Memory
from mapest.methods.base import Method, require
from mapest.plant import Plant
from mapest.plant.options import VariableForgetting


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
        return Memory(
            self.plant.name,
            "arx",
            entries,
            np.zeros(n),
            UNKNOWN**2 * np.eye(n),
            np.zeros(n),
            *np.full((2, n), np.nan),
        )

    def memory(self) -> Memory:
        fit, n = self.w["fit"], len(self.parameters)
        extra = {
            "structure": self.structure(self.plant),
            "R": fit["R"][:n, : n + 1].copy(),
            "determined": bool(self.w["fit"]["determined"]),
        }
        extra |= {key: fit[key][:n].copy() for key in ("theta", "least")} | {
            key: float(fit[key]) for key in ("scatter", "updates")
        }
        return replace(
            self.prior(),
            mean=fit["published"][:n].copy(),
            age=float(self.w["age"]),
            frozen=self.names_in("frozen"),
            extra=extra,
        )

    def recall(self, memory: Memory) -> None:
        """Coefficients of other lags or another delay mean something else, so those start afresh."""
        self.w["fit"], extra, n = 0, memory.extra, len(self.parameters)
        if extra.get("structure") == self.structure(self.plant):
            fit = self.w["fit"]
            fit["determined"] = extra["determined"]
            fit["R"][:n, : n + 1], fit["published"][:n], fit["theta"][:n], fit["least"][:n] = (
                extra["R"],
                memory.mean,
                extra["theta"],
                extra["least"],
            )
            fit["scatter"], fit["updates"] = extra["scatter"], extra["updates"]
        self._resume(memory)

    def reasons(self) -> Iterator[str]:
        if not self.w["fit"]["determined"]:
            yield "the data do not determine the model yet"
        if self.w["fit"]["wrong_sign"]:
            yield "the estimated gain has the wrong sign, so the last good model is held"
        if amplitude := self.w["estimate"][len(self.columns.names) - 1]:
            yield f"excitation is poor; a PRBS of ±{amplitude:.3g} on the input would help"
