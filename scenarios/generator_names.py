"""Finding the generator that a user means, by its id or by its name in the case."""

from difflib import get_close_matches

from gridsteer.grid.network import Network
from gridsteer.grid.readers.wording import plain_id


def find_generator(given: str, network: Network) -> int | None:
    position = network.generator_position
    if given in position:
        return position[given]
    rows = {row for known, row in position.items() if plain_id(known) == plain_id(given)}
    return rows.pop() if len(rows) == 1 else None


def no_such_generator(given: str, network: Network) -> str:
    units = network.generators
    if given and units.names.count(given) > 1:
        ids = ", ".join(
            str(k) for k, name in zip(units.ids, units.names, strict=True) if name == given
        )
        return f"several generators are named {given[:60]}. Give one of their ids: {ids[:200]}"
    spelt = {name.lower(): name for name in (*units.names, *network.idle_names) if name}
    if close := get_close_matches(given.lower(), spelt, 1):
        return f"the case has no generator {given[:60]}. Did you mean {spelt[close[0]]}?"
    names = [str(known) for known in units.ids]
    known = ", ".join(names if len(names) <= 6 else [*names[:4], "...", names[-1]])
    return f"the case has no generator {given[:60]}. Those in service are {known}"
