"""From the command line's options to changes of a scenario."""

from collections.abc import Iterable
from typing import Any

from gridsteer.errors import InputError


def overrides_from(
    assignments: Iterable[str] = (),
    *,
    seed: int | None = None,
    steps: int | None = None,
    policy: str | None = None,
) -> dict[str, Any]:
    """Dotted keys and their values, from `key=value` texts and the options that have a name."""
    from gridsteer.scenarios.overrides import parse_value

    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {assignment}: write it as key=value, like load.scale=0.9")
        overrides[key.strip()] = parse_value(value.strip())
    named = {"seed": seed, "time.steps": steps, "agent.policy": policy}
    return overrides | {key: value for key, value in named.items() if value is not None}
