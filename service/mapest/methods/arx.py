"""Recursive least squares on an ARX model, for a loop with no physical model."""

import logging
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mapest.errors import KeyProblem, suggest
from mapest.findings import Finding
from mapest.kernels.arx.report import UNKNOWN
from mapest.kernels.arx.stepping import ArxWork, run_arx
from mapest.memory.memory import Entry, Memory
from mapest.methods.base import Method
from mapest.methods.needs import refuse_keys, require
from mapest.methods.survival import put, take
from mapest.plant import Plant
from mapest.plant.options import VariableForgetting
from mapest.support.bits import mask

log = logging.getLogger(__name__)


class Arx(Method[ArxWork]):
    WORKSPACE = ArxWork
    KERNEL = run_arx

    @classmethod
    def check(cls, plant: Plant) -> None:
        file, options = plant.file, plant.file.estimator
        for table in ("disturbances", "states", "parameters"):
            if getattr(file, table):
                raise KeyProblem(
                    table, 'method "arx" uses no equations; remove this table, or choose another method'
                )
        for delayed, signal in plant.signals.items():
            if signal.delay is not None:
                key = f"{'inputs' if delayed in file.inputs else 'sensors'}.{delayed}.delay"
                raise KeyProblem(key, 'method "arx" takes its dead time in steps, as estimator.delay')
        refuse_keys(plant)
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
        arx, model, options = self.work.arx, self.model, plant.file.estimator
        arx.n, arx.delay = len(self.parameters), options.delay
        arx.output_lags, arx.input_lags = options.output_lags, options.input_lags
        inputs, name = list(plant.file.inputs), self.structure(plant)["estimator.input"]
        arx.input = inputs.index(name)
        self.work.signals.unknown = model.used_inputs = mask(inputs, [name])
        model.protect, model.predicts, model.sensors[0].inputs = False, False, 0
        self._tune()
        self.recall(self.prior())

    @property
    def parameters(self) -> list[str]:
        return self.plant.file.estimator.coefficients

    # The coefficients are one fit, so they freeze and resume together.

    def freeze(self, names: Collection[str]) -> None:
        super().freeze(self.parameters)

    def resume(self, names: Collection[str]) -> None:
        super().resume(self.parameters)

    def _tune(self) -> None:
        super()._tune()
        arx, options = self.work.arx, self.plant.file.estimator
        rule, reset = options.forgetting, options.reset
        arx.forgetting, arx.memory = (
            (rule.least, rule.memory) if isinstance(rule, VariableForgetting) else (rule, 0.0)
        )
        arx.reset_below, arx.reset_add = (reset.below, reset.add) if reset else (0.0, 0.0)
        arx.smoothing, arx.gain_sign = options.smoothing, options.gain_sign or 0
        arx.prbs_max = options.prbs_max or np.inf

    def prior(self) -> Memory:
        n = len(self.parameters)
        entries = {name: Entry("", None, slice(i, i + 1)) for i, name in enumerate(self.parameters)}
        vectors = np.zeros(n), UNKNOWN**2 * np.eye(n), np.zeros(n), np.full(n, np.nan), np.full(n, np.nan)
        return Memory(
            self.plant.name,
            "arx",
            entries,
            *vectors,
            np.zeros(n),
            extra={"structure": self.structure(self.plant)},
        )

    def memory(self) -> Memory:
        prior = self.prior()
        extra = prior.extra | {"fit": take(self.work.arx.fit, self.model)}
        mean = self.work.report.estimate[: len(prior.mean)].copy()
        return replace(
            prior,
            mean=mean,
            age=self.work.progress.age,
            time=self.work.progress.t,
            frozen=self.frozen,
            sensors=self._sensors(),
            extra=extra,
        )

    def _load(self, memory: Memory) -> None:
        """Coefficients of other lags or another delay mean something else, so those start afresh."""
        arx = self.work.arx
        arx.fit.clear()
        self.work.guard.sensors[0].magnitude.clear()
        arx.n_early, arx.lowest_input, arx.highest_input, arx.anchor = 0, np.inf, -np.inf, np.nan
        if memory.extra.get("structure") == self.structure(self.plant):
            put(arx.fit, self.model, memory.extra.get("fit", {}))
        elif "fit" in memory.extra:
            log.warning("the checkpoint has another delay or input, so the ARX model starts afresh")
        arx.prior.updates = arx.fit.updates
        self.work.report.estimate[: len(memory.mean)] = memory.mean if arx.fit.updates else 0.0

    def findings(self) -> Iterator[Finding]:
        if not self.work.arx.fit.determined:
            yield Finding("undetermined", None, None, "the data do not determine the model yet")
        if self.work.arx.fit.wrong_sign:
            text = "the estimated gain has the wrong sign, so the last good model is held"
            yield Finding("wrong_sign", None, None, text)
        if amplitude := self.work.report.estimate[len(self.columns.names) - 1]:
            text = f"excitation is poor; a PRBS of ±{amplitude:.3g} on the input would help"
            yield Finding("excitation", None, float(amplitude), text)
