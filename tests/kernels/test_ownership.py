"""A record is written only by the kernels of the folder that defines it."""

import ast
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

from mapest import kernels
from mapest.kernels.runtime.records import Record, Scratch

MODULES = [module.name for module in pkgutil.walk_packages(kernels.__path__, "mapest.kernels.")]
LENT = {("Report", "values")}  # each method fills it in


def follow(node, known):
    """The record that an expression is (or None), and the record and field that it lies in (or None)."""
    match node:
        case ast.Name(id=name):
            return known.get(name, (None, None))
        case ast.Attribute(value=value, attr=name):
            record, within = follow(value, known)
            return (record.fields[name].record, (record, name)) if record else (None, within)
        case ast.Subscript(value=value) | ast.Call(func=ast.Name(id="view"), args=[value]):
            return follow(value, known)
    return None, None


def writes(function, namespace):
    """The fields that a kernel assigns to, also through local names for parts of its records."""
    hints = {
        argument.arg: namespace.get(getattr(argument.annotation, "id", "")) for argument in function.args.args
    }
    known = {
        name: (hint, None)
        for name, hint in hints.items()
        if inspect.isclass(hint) and issubclass(hint, Record)
    }
    for node in sorted(
        (n for n in ast.walk(function) if isinstance(n, ast.Assign | ast.AugAssign)), key=lambda n: n.lineno
    ):
        for target in getattr(node, "targets", None) or [node.target]:
            targets = getattr(target, "elts", [target])
            values = getattr(node.value, "elts", [])
            values = values if len(values) == len(targets) > 1 else [node.value] * len(targets)
            for each, value in zip(targets, values, strict=True):
                if isinstance(each, ast.Name):
                    known[each.id] = follow(value, known)
                elif field := follow(each, known)[1]:
                    yield field


def folder(module):
    return module.split(".")[2]


def trespasses(source, name, namespace):
    return [
        f"{function.name} writes {record.__name__}.{field}"
        for function in ast.walk(ast.parse(source))
        if isinstance(function, ast.FunctionDef)
        for record, field in writes(function, namespace)
        if folder(record.__module__) != folder(name)
        and not issubclass(record, Scratch)
        and (record.__name__, field) not in LENT
    ]


@pytest.mark.parametrize("name", [name for name in MODULES if name.count(".") > 2 and "runtime" not in name])
def test_kernels_write_only_their_own_folders_records(name):
    module = importlib.import_module(name)
    assert trespasses(inspect.getsource(module), name, vars(module)) == []


def test_a_trespass_is_noticed():
    module = importlib.import_module("mapest.kernels.kalman.stepping")
    source = "def step(work: KalmanWork):\n    n, P = 0, work.belief.P\n    P[n, n] += 1"
    assert trespasses(source, module.__name__, vars(module)) == ["step writes Belief.P"]


def test_only_the_methods_touch_a_workspace():
    package = Path(kernels.__file__).parents[1]
    outside = [
        path
        for path in package.rglob("*.py")
        if not {"kernels", "methods"} & set(path.relative_to(package).parts)
    ]
    assert [
        path.name for path in outside if re.search(r"\.work\b|method\.model\b", path.read_text("utf-8"))
    ] == []
