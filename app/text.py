"""Small helpers for the words that every layer shows to people."""

from collections.abc import Iterable
from decimal import ROUND_CEILING, Context


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def rounded_up(value: float, digits: int = 3) -> float:
    """A bound that is shown with few digits must hold no less."""
    return float(Context(prec=digits, rounding=ROUND_CEILING).create_decimal(repr(float(value))))


def sentence(text: str) -> str:
    """With a capital and a full stop. No text gives no sentence."""
    return text and f"{text[0].upper()}{text[1:]}{'' if text.endswith('.') else '.'}"


def printable(text: str) -> str:
    """A name from a file or a peer must not be able to drive the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else "?" for each in text)


def duration(seconds: float) -> str:
    """As in "90 s", "2 h 5 min" or "3 days 4 h". From two minutes on, to the second."""
    if abs(seconds) < 120 and abs(seconds) != 60:
        return f"{seconds:g} s"
    minutes, rest = divmod(round(abs(seconds)), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24) if hours >= 48 else (0, hours)
    parts = (days, "days"), (hours, "h"), (minutes, "min"), (rest, "s")
    return ("-" if seconds < 0 else "") + " ".join(f"{n:,} {unit}" for n, unit in parts if n)


def listed(kind: str, ids: Iterable[object], most: int = 8) -> str:
    """Such as "bus 4", "buses 4 and 7", or "buses 1, 2, ... 8 and 30 more"."""
    names = [str(element) for element in ids]
    if len(names) == 1:
        return f"{kind} {names[0]}".strip()
    if len(names) > most:
        names[most:] = [f"{len(names) - most:,} more"]
    return f"{plural(kind)} {', '.join(names[:-1])} and {names[-1]}".strip()


def plural(kind: str) -> str:
    return kind and kind + ("es" if kind.endswith(("s", "ch")) else "s")


_NOUNS = {"gen": "generator", "ext_grid": "external grid", "dcline": "DC line"}


def named(kind: str, element: object) -> str:
    """An element as an operator says it: "branch 7", but "line 7" for "line:7"."""
    return " ".join(_noun_and_number(kind, element))


def all_named(kind: str, elements: Iterable[object]) -> str:
    """Such as "generators 1 and 2", or "external grid 0 and generator 2"."""
    pairs = [_noun_and_number(kind, element) for element in elements]
    if len({noun for noun, _ in pairs}) > 1:
        return listed("", map(" ".join, pairs))
    return listed(pairs[0][0], (number for _, number in pairs))


def _noun_and_number(kind: str, element: object) -> tuple[str, str]:
    table, _, number = str(element).partition(":")
    return (_NOUNS.get(table, table), number) if number and kind != "bus" else (kind, str(element))


def missed_weather(unit: int | str, mw: float) -> str:
    way = "less" if mw < 0 else "more"
    return f"{named('generator', unit)} had {abs(mw):,.4g} MW {way} than forecast"
