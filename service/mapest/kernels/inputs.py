"""Taking inputs, and knowing when a held value can no longer be trusted.

An input holds until a new value comes, so a source may send only changes. But it is *suspect* while it
sends impossible values. One that used to come with every step is suspect once it has been silent for long,
or silent while readings are being rejected.
"""

from mapest.kernels.jit import Record, finite, inlined

REGULAR = 20  # steps in a row with a value
LONG_STREAK = 500  # the same, if it has never repeated one: a source of changes may be on a ramp
LONG_SILENCE = 100  # steps
BLIND = 12  # silent steps after which a changed value means that the states were driven wrongly
ABSURD = 1e12  # times the largest value so far


@inlined
def take_input(w: Record, i: int, value: float) -> bool:
    """True if the sensors have to see this value."""
    signal, bit = w.inputs[i], 1 << i
    absurd = signal.seen >= REGULAR and abs(value) > ABSURD * signal.size
    if not (finite(value) and signal.low <= value <= signal.high) or absurd:
        signal.invalid = not signal.given
        w.suspect_inputs |= bit if signal.invalid else 0
        return bool(signal.invalid)
    if value != w.signal[i] and not w.unknown_inputs & bit:
        w.inputs_moved = signal.moved = True
        w.blind |= bit if w.protect and signal.regular and signal.silent >= BLIND and signal.drives else 0
    first = not signal.given
    w.signal[i], signal.given, signal.invalid = value, True, False
    w.unknown_inputs &= ~bit
    w.suspect_inputs &= ~bit
    return first


@inlined
def record_inputs(w: Record) -> None:
    """Add the closing step to each input's history."""
    for i in range(w.n_inputs):
        signal = w.inputs[i]
        signal.invalids += signal.invalid
        if signal.given:
            # One dropout leaves a regular source regular. Two in a row show one that sends only changes.
            signal.regular &= signal.silent == 0 or signal.streak > 1
            signal.streak = signal.streak + 1 if signal.silent == 0 else 1
            signal.resends |= signal.streak > 1 and not signal.moved
            signal.regular |= signal.streak >= (REGULAR if signal.resends else LONG_STREAK)
            signal.silent = 0
            signal.seen += w.signal[i] != 0.0
            signal.size = max(signal.size, abs(w.signal[i]))
        else:
            signal.silent += 1
            if (
                w.protect
                and signal.regular
                and signal.silent > 2
                and (signal.silent > LONG_SILENCE or any_rejected(w, signal.reach))
            ):
                w.suspect_inputs |= 1 << i
        signal.given = signal.invalid = signal.moved = False


@inlined
def any_rejected(w: Record, reach: int) -> bool:
    rejected = False
    for j in range(w.n_sensors):
        rejected |= w.sensors[j].rejections >= 2 and w.sensors[j].reach & reach != 0
    return rejected
