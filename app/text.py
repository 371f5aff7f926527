"""Small helpers for the words that every layer shows to people."""


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def sentence(text: str) -> str:
    """With a capital and a full stop. No text gives no sentence."""
    return text and f"{text[0].upper()}{text[1:]}{'' if text.endswith('.') else '.'}"


def printable(text: str) -> str:
    """A name from a file or a peer must not be able to drive the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else "?" for each in text)
