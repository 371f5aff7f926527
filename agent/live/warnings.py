"""A later step that cannot be met, as a move tells it."""

from collections.abc import Sequence

from gridsteer.agent.search.look_ahead import Shortfall
from gridsteer.grid.network import Network
from gridsteer.grid.readers.wording import chosen
from gridsteer.text import all_named, duration
from gridsteer.wire.messages import ShortfallAhead


def warning_of(shortfalls: Sequence[Shortfall], network: Network, now_s: float) -> ShortfallAhead:
    """Of the first, and of how much worse it gets."""
    found, worst = shortfalls[0], max(shortfalls, key=lambda each: abs(each.power))
    size, beyond = (amount * network.base_mva for amount in (abs(found.power), found.beyond_ranges))
    is_short = found.power > 0
    causes = []
    if beyond > 0:
        end = "most" if is_short else "least"
        causes.append(f"with every unit at its {end}, {beyond:,.1f} MW is still left")
    if found.slow.any() and size > 1.001 * beyond:
        slow = all_named("generator", chosen(network.generators.ids, found.slow))
        causes.append(f"{slow} cannot {'rise' if is_short else 'fall'} in time")
    later = ""
    if (most := abs(worst.power) * network.base_mva) > 1.05 * size:
        later = f" It reaches {most:,.1f} MW in {duration(worst.time_s - now_s)}."
    lack = "fall short of" if is_short else "exceed"
    return ShortfallAhead(
        time_s=found.time_s,
        shortfall_mw=found.power * network.base_mva,
        cause="ranges" if beyond > 0 else "ramps",
        text=f"In {duration(found.time_s - now_s)}, at {duration(found.time_s)} into the run, "
        f"generation will {lack} the load and losses by about {size:,.1f} MW: "
        f"{', and '.join(causes)}.{later}",
    )
