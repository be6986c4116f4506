"""A PLC's PI loop with a feedforward. docs/control.md has the same in Structured Text."""

from dataclasses import dataclass, field


@dataclass
class PiLoop:
    gain: float
    reset: float
    """The integral time, in seconds."""
    lag: float
    """The time constant with which feedforward and proportional action alone reach a new set point."""
    low: float
    high: float
    step: float
    integral: float
    """At the start, this is the output."""
    expected: float
    """Where the measurement should be by now."""
    _taken: float = field(default=0.0, init=False)
    _using: bool = field(default=False, init=False)

    def scan(self, setpoint: float, measured: float, feedforward: float | None) -> float:
        """The next output. While `feedforward` is None this is a plain PI loop, and no switch bumps it."""
        if feedforward is None:
            self.expected = setpoint
        else:
            if not self._using:
                self.integral += self._taken - feedforward
            self._taken = feedforward
            self.expected += (setpoint - self.expected) * self.step / (self.lag + self.step)
        self._using = feedforward is not None
        wanted = self._taken + self.integral + self.gain * (setpoint - measured)
        output = min(max(wanted, self.low), self.high)
        change = self.gain * self.step / self.reset * (self.expected - measured)
        if (wanted - output) * change <= 0:  # never further into a limit
            self.integral += change
        return output
