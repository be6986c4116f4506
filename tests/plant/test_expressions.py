import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mapest.plant.codegen import generate
from mapest.plant.expressions import FUNCTIONS, Expression
from tests.support import PUMP, estimator, plant


def compiled_values(texts, **constants):
    """Each expression's value, through the generated and compiled code."""
    states = {f"s{i}": {"next": text, "sd": 0} for i, text in enumerate(texts)}
    base = 'name = "calculator"\nstep = 1\nsensors.s0.noise = 1'
    table = estimator(base, constants=constants, states=states).run({"s0": [math.nan] * 2})
    return [table[name][1] for name in states]


def test_operators_mean_what_an_engineer_expects():
    cases = {
        "a ^ b * 2": 16,
        "-a ^ 2": -4,
        "a ^ b ** a": 512,
        "(-2) ^ a": 4,
        "a ^ -1": 0.5,
        "1 / 2 * a": 1,
        "b % a": 1,
        "(a < b) + (a == 2)": 2,
        "1 < a < 1.5": 0,
        "5 if a > 1 and not b > 4 else 6": 5,
        "a or 0": 1,
        "lambda * η": 35,
        "max(a, b, 1) + clip(b, 0, 1)": 4,
        "cos(pi *\n a)": 1,
    }
    assert compiled_values(cases, a=2, b=3, η=7, **{"lambda": 5}) == pytest.approx(list(cases.values()))


def test_every_function_compiles_to_the_value_it_folds_to():
    def call(name, value):
        arguments = [f"{value} + 1" if name == "acosh" else value, "0.2", "0.5"]
        return f"{name}({', '.join(arguments[: FUNCTIONS[name].fewest])})"

    folded = [Expression(call(name, "0.7")).literal for name in FUNCTIONS]
    assert compiled_values([call(name, "a") for name in FUNCTIONS], a=0.7) == pytest.approx(folded)


@pytest.mark.parametrize(
    "text",
    [
        *(
            "__import__('os')",
            "a.b",
            "a[0]",
            "lambda: 1",
            "f(x=1)",
            "a # b",
            "1j",
            "a // b",
            "a, b",
            "",
            "a / 0",
        ),
        *("(a)(b)", "-" * 3000 + "a", "(" * 1000 + "a" + ")" * 1000, "9" * 4500, "not " * 1000 + "a"),
    ],
    ids=lambda text: text[:20],
)
def test_anything_outside_the_language_is_refused(text):
    with pytest.raises(ValueError):
        Expression(text)


@given(st.lists(st.sampled_from([*"ab1.e+-*/^%(),<=! ", "if", "else", "not", "min", "99"]), max_size=12))
def test_any_text_is_refused_or_becomes_valid_code(tokens):
    with contextlib.suppress(ValueError):
        assert compile(Expression("".join(tokens)).code(lambda _: "x"), "", "eval")


def test_names_constants_and_tuning_never_reach_the_generated_code():
    other = plant(PUMP.replace("level", "exec"), constants__area=1.5, sensors__gauge__noise=1)
    assert generate(other.system, 8) == generate(plant().system, 8)
