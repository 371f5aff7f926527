"""Small helpers for the words that every layer shows to people."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def printable(text: str) -> str:
    """A name from a file or a peer must not be able to drive the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else "?" for each in text)
