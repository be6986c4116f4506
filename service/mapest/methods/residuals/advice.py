"""From a verdict to findings. Nothing is advised that the plant file would refuse."""

from collections.abc import Iterator

from mapest import limits
from mapest.findings import Finding
from mapest.methods.residuals.causes import RAMP
from mapest.methods.residuals.series import Layout
from mapest.methods.residuals.verdict import TIMING, Pattern, Verdict
from mapest.plant import Plant
from mapest.plant.signals import Signal

NOTABLE = 1.3  # times what is stated, for a noise level or a widened band to be worth a finding


class Advice:
    def __init__(self, plant: Plant, sensor: str, layout: Layout) -> None:
        self._plant, self._sensor, self._layout = plant, sensor, layout
        self._maps = [plant.maps[name] for name in plant.maps if name in plant.influence.reach[sensor]]
        self._room = len(plant.system.file.states) < limits.MAX_STATES  # a lag, for one, takes a state

    def findings(self, verdict: Verdict, interval: float) -> Iterator[Finding]:
        """`interval` is the steps from one reading to the next."""
        if verdict.since_change:
            yield from self._of_change()
        elif verdict.pattern:
            yield self._of_pattern(verdict.pattern, interval * self._plant.step)
        for i, level in verdict.input_noises.items():
            name = self._layout.channels[i].name
            declared = self._plant.file.inputs[name].noise
            if level > NOTABLE * (declared or 0.0):
                text = f"input {name} jitters by about {level:.3g}, which the plant does not follow"
                remedy = "; copy that to its `noise`" if declared or self._room else ""
                yield Finding("input_noise", name, level, text + remedy)

    def _of_change(self) -> Iterator[Finding]:
        """A map with `aging`, or a plain parameter with `drift`, is meant to move."""
        sensor, plant = self._sensor, self._plant
        text = f"the plant has changed: sensor {sensor} suddenly left its old course"
        reached = {n: p for n, p in (plant.maps | plant.plain).items() if n in plant.influence.reach[sensor]}
        if not reached:
            yield Finding("changed", sensor, None, f"{text}; check the constants")
        elif not any(each.aging if each.over else each.drift for each in reached.values()):
            name = next(iter(reached))
            key = "aging" if reached[name].over else "drift"
            yield Finding(
                "changed", name, None, f"{text}. `reset` {name}, or give it `{key}` to let it follow"
            )

    def _of_pattern(self, pattern: Pattern, seconds: float) -> Finding:
        sensor, share = self._sensor, pattern.share
        if not pattern.large:
            text = f"the errors of sensor {sensor} have a small pattern; try `mapest commission`"
            return Finding("small_pattern", sensor, share, text)
        text = f"the errors of sensor {sensor} have a pattern with no clear cause; run `mapest commission`"
        named = self._named(pattern, seconds) if pattern.clear else None
        return named or Finding("pattern", sensor, share, text)

    def _named(self, pattern: Pattern, seconds: float) -> Finding | None:
        (code, source, size), sensor, share = pattern.cause, self._sensor, pattern.share
        name = sensor if source is None else self._layout.channels[source].name
        errors = f"the errors of sensor {sensor}"
        if code == "delay" and source is not None and (ramp := self._ramp(source, size * seconds)):
            return ramp
        if code in TIMING:
            return self._timing(code, name, float(f"{size * seconds:.3g}"), pattern.either)
        if code == "bias":
            side = "above" if size > 0 else "below"
            text = f"sensor {sensor} stays {side} its prediction; check the constants"
            ages = self._maps and self._plant.file.estimator.method != "standard"
            return Finding("bias", sensor, share, text + (", or give a map `aging`" if ages else ""))
        if code == "backlash":
            text = f"{errors} follow the direction in which {name} last moved, as with backlash or hysteresis"
            remedy = ". Add a state for the play, with `next`" if self._room else ""
            return Finding("backlash", name, share, text + remedy)
        if code == "dynamics":
            text = f"sensor {sensor} responds faster or slower than its equations"
            remedy = "check the constants that set its speed, or make them parameters"
            return Finding("dynamics", name, share, f"{text}; {remedy}")
        if source is None:
            return Finding(
                "follows", name, share, f"{errors} follow its own level; a term or constant is wrong"
            )
        grows = any(len(each.axes) < limits.MAX_AXES for each in self._maps)
        remedy = "add a term in it" + (", or add it to a map's `over`" if grows else "")
        return Finding("follows", name, share, f"{errors} follow {name}; {remedy}")

    def _ramp(self, source: int, seconds: float) -> Finding | None:
        """A lead of half a step more than any dead time is that of a smooth input which the model holds."""
        channel, lead = self._layout.channels[source], -seconds / self._plant.step
        if not channel.held or lead <= self._layout.delay or abs(lead - channel.delay - RAMP) > RAMP / 2:
            return None
        name, seconds = channel.name, float(f"{seconds:.3g}")
        text = (
            f"sensor {self._sensor} leads the model by about {-seconds:g} s, as {name} moves within each step"
        )
        remedy = f'set `between = "linear"` in [inputs.{name}]' + ", and remove its `delay`" * (
            channel.delay > 0
        )
        return Finding("delay", name, seconds, f"{text}; {remedy}")

    def _timing(self, key: str, name: str, seconds: float, either: bool) -> Finding | None:
        file, sensor = self._plant.file, self._sensor
        signals: dict[str, Signal] = {f"inputs.{name}": file.inputs[name]} if name != sensor else {}
        signals |= {f"sensors.{sensor}": file.sensors[sensor]} if either or name == sensor else {}
        tables = []
        for table, signal in signals.items():
            given = getattr(signal, key)
            total = seconds + (0.0 if given is None else self._plant.system.first_value(given))
            stateless = given is not None or (key == "delay" and table.startswith("inputs."))
            if 0 <= total <= limits.MAX_DELAY * self._plant.step and (stateless or self._room):
                tables.append(table)
        if not tables:
            return None
        name, where = tables[0].split(".", 1)[1], " or ".join(f"[{table}]" for table in tables)
        if seconds < 0:
            text = (
                f"sensor {sensor} leads the model by about {-seconds:g} s; take that off `{key}` in {where}"
            )
        else:
            what = "lag" if key == "lag" else "dead time"
            text = f"sensor {sensor} trails the model by a {what} of about {seconds:g} s"
            text += f"; add that much `{key}` to {where}"
        return Finding(key, name, seconds, text)
