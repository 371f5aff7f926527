"""A JSON Schema for each message. `python -m gridsteer.wire.schemas DIR` writes them."""

import json
import sys
from pathlib import Path
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from gridsteer.wire.codec import message_types

_COMMANDS = ("state", "move", "operator", "check", "headroom_query", "catch_up")


class _WithoutTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def schema_of(name: str) -> dict[str, Any]:
    schema = message_types()[name].model_json_schema(schema_generator=_WithoutTitles)
    schema["required"] = ["protocol", "type", *schema.get("required", [])]
    if name not in _COMMANDS:  # replies and records may gain fields
        for part in (schema, *schema.get("$defs", {}).values()):
            part.pop("additionalProperties", None)
    return {"$schema": GenerateJsonSchema.schema_dialect, **schema}


def write_schemas(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in message_types():
        (folder / f"{name}.json").write_text(json.dumps(schema_of(name), indent=1) + "\n")


if __name__ == "__main__":
    write_schemas(Path(sys.argv[1]))
