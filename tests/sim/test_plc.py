"""The demo's PI loop, and the manual's Structured Text, which must do the same."""

import random
import re

import pytest
import tree_sitter
import tree_sitter_iec61131_3_st

from mapest_sim.plc import PiLoop
from tests.support import ROOT

(SOURCE,) = re.findall(r"```iecst\n(.*?)```", (ROOT / "docs/control.md").read_text(encoding="utf-8"), re.S)
SETTINGS = {"Gain": 10, "ResetTime": 60, "Lag": 30, "Low": 2, "High": 10, "Cycle": 0.5, "Timeout": 2}


def loop():
    return PiLoop(10, 60, 30, 2, 10, 0.5, integral=6, expected=0.3)


def block():
    """The function block as Python, after one scan by hand at 6 V. Its variables start at 0, as in a PLC."""
    declarations, body = SOURCE.rsplit("END_VAR", 1)
    for old, new in {":=": "=", "<>": "!=", " THEN": ":", "ELSE": "else:", r"END_\w+": "pass"}.items():
        body = re.sub(old, new, body)
    code = compile(re.sub(r"\b(IF|AND|NOT|MAX)\b", lambda word: word[0].lower(), body), "block", "exec")
    scope = dict.fromkeys(re.findall(r"(\w+)(?=,| :)", declarations), 0) | SETTINGS
    scope["LIMIT"] = lambda low, value, high: min(max(value, low), high)

    def scan(**inputs):
        scope.update(inputs)
        exec(code, scope)
        return scope

    scan(Setpoint=0.3, Measured=0.3, Manual=6, Enable=True)
    return scan


def test_the_block_is_structured_text():
    parser = tree_sitter.Parser(tree_sitter.Language(tree_sitter_iec61131_3_st.language()))
    assert not parser.parse(SOURCE.encode()).root_node.has_error


def test_the_block_does_what_the_demo_does():
    chance, scan, twin, outputs = random.Random(0), block(), loop(), set()
    for beat in range(1, 2000):
        setpoint, measured, drive = chance.uniform(0, 0.6), chance.uniform(0, 0.6), chance.uniform(2, 10)
        status = chance.choice((0, 0, 0, 1, 2, 3))
        output = twin.scan(setpoint, measured, drive if status < 2 else None)
        plc = scan(
            Auto=True, Setpoint=setpoint, Measured=measured, Drive=drive, Status=status, Heartbeat=beat
        )
        assert plc["Output"] == pytest.approx(output)
        outputs.add(output)
    assert {2, 10} < outputs


def test_no_switch_bumps_the_output_but_a_new_feedforward_moves_it():
    pi = loop()
    assert [pi.scan(0.3, 0.3, drive) for drive in (None, 4, 5, None, 9, 8)] == [6, 6, 7, 7, 7, 6]


def test_the_integral_does_not_wind_up():
    pi = loop()
    assert [pi.scan(0.9, 0.3, None) for _ in range(1000)] == [10] * 1000
    assert pi.scan(0.3, 0.3, None) == 6


def test_the_block_falls_back_when_the_heartbeat_stops_or_the_value_is_wild():
    scan = block()
    assert not scan(Auto=True, Drive=4)["Active"]
    assert scan(Heartbeat=1)["Active"]
    assert [scan()["Active"] for _ in range(5)] == [True, True, True, False, False]
    assert scan(Drive=9)["Output"] == 6
    for beat, drive in enumerate((float("nan"), 11, 0), 2):
        assert scan(Heartbeat=beat, Drive=drive)["Output"] == 6
    assert scan(Drive=9)["Active"]
    assert scan()["Output"] == 6
