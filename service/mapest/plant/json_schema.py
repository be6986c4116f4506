"""The plant file's JSON Schema, for editors."""

import math
from typing import Any

from mapest.plant.schema import PlantFile


def _for_toml(node: Any) -> Any:
    """Remove null, which TOML lacks, and infinite defaults, which JSON lacks, from a schema."""
    if isinstance(node, list):
        return [_for_toml(item) for item in node if item != {"type": "null"}]
    if not isinstance(node, dict):
        return node
    unwritable = node.get("default", 0) is None or node.get("default") in (math.inf, -math.inf)
    return {
        "anyOf" if key == "oneOf" else key: _for_toml(value)
        for key, value in node.items()
        if not (key == "default" and unwritable)
    }


def json_schema() -> dict[str, Any]:
    schema: dict[str, Any] = _for_toml(PlantFile.model_json_schema())
    schema["properties"]["service"].pop("default", None)
    schema["properties"]["estimator"].pop("default", None)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "mapest plant file"}
