"""Findings in plain words."""

from collections.abc import Iterator
from typing import Any


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def on_information(information: dict[str, Any]) -> Iterator[str]:
    for name, found in information["parameters"].items():
        nodes = found.get("uninformed_nodes", [])
        if not found["informed"] and not any(name in group for group in information["confounded"]):
            yield f"This log says little about {name}."
        elif found["informed"] and nodes:
            places = "; ".join(
                ", ".join(f"{axis} = {value:.4g}" for axis, value in node.items()) for node in nodes[:6]
            )
            yield (
                f"This log says little about {len(nodes)} node(s) of {name}: "
                f"{places}{'; ...' * (len(nodes) > 6)}."
            )
    for group in information["confounded"]:
        yield (
            f"{listed(group)} are confounded: the log fixes a combination of them, not each. "
            "Fix one with sd = 0."
        )


def on_fit(summary: dict[str, Any]) -> Iterator[str]:
    if len(summary["minima"]) > 1:
        yield (
            f"{len(summary['minima'])} points of the grid fit equally well. "
            "The fit starts from the one nearest the initial values."
        )
    yield from on_information(summary)
