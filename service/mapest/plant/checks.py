"""Rules that span a plant file's tables."""

from mapest import limits
from mapest.errors import KeyProblem, suggest
from mapest.plant.expressions import KEYWORDS, NAME
from mapest.plant.schema import PlantFile


def check_sizes(file: PlantFile) -> None:
    for table, limit in (
        ("states", limits.MAX_STATES),
        ("parameters", limits.MAX_PARAMETERS),
        ("inputs", limits.MAX_INPUTS),
        ("sensors", limits.MAX_SENSORS),
        ("constants", limits.MAX_CONSTANTS),
        ("expressions", limits.MAX_CONSTANTS),
    ):
        if (count := len(getattr(file, table))) > limit:
            raise KeyProblem(table, f"has {count} entries; the limit is {limit}")
    total = 0
    for name, parameter in file.parameters.items():
        total += parameter.coefficients if parameter.over else 0
        if total > limits.MAX_COEFFICIENTS:
            raise KeyProblem(
                f"parameters.{name}.over",
                f"brings the maps to {total} values; the limit is {limits.MAX_COEFFICIENTS}. Use fewer nodes",
            )


def check_names(file: PlantFile) -> None:
    """A name means one thing. Only a sensor may share its name, with the state or expression it reads."""
    taken: dict[str, str] = {}
    for table in ("constants", "inputs", "parameters", "states", "expressions"):
        for name in getattr(file, table):
            if not NAME.fullmatch(name) or name in KEYWORDS:
                raise KeyProblem(
                    f"{table}.{name}",
                    "a name is letters, digits and underscores, starts with a letter, and is none of "
                    f'{", ".join(sorted(KEYWORDS))}; a log\'s own spelling goes in "column"',
                )
            if name in taken:
                raise KeyProblem(f"{table}.{name}", f"is also in [{taken[name]}]; rename one of them")
            taken[name] = table
    for name in file.sensors:
        if taken.get(name) in ("constants", "inputs", "parameters"):
            raise KeyProblem(f"sensors.{name}", f"is also in [{taken[name]}]; rename one of them")
    estimated = [*file.states, *file.parameters]
    columns = {"t", "status"} | {name + tail for name in estimated for tail in ("_sd", "_offset")}
    for name in file.estimator.derived:
        if name in columns or name in estimated or not NAME.fullmatch(name):
            raise KeyProblem(
                f"estimator.derived.{name}", "needs a name of its own, of letters, digits and underscores"
            )
    for name in columns.intersection(estimated):
        raise KeyProblem(f"{taken[name]}.{name}", "is the name of another output column; rename it")


def check_axes(file: PlantFile) -> None:
    choices = [*file.inputs, *file.states]
    for name, parameter in file.parameters.items():
        for axis in parameter.over or ():
            if axis not in choices:
                problem = f"is neither an input nor a state; {suggest(axis, choices)}"
                raise KeyProblem(f"parameters.{name}.over.{axis}", problem)
