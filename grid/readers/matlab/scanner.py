"""A cursor over MATLAB text, which knows about comments, continuations and line numbers."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from gridsteer.grid.readers.sizes import MAX_NESTING, MAX_TERMS

_BLANK = re.compile(r"(?:[^\S\n]++|\.\.\..*+\n?|[%#].*+)++")
_BLOCK_MARK = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)
_QUOTED_LENGTH = 40


class ScriptError(Exception):
    """Something in the file is wrong or not understood. The line is filled in on the way up."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class Scanner:
    def __init__(self, text: str) -> None:
        self.text = _without_block_comments(text) + "\n"
        self.position = 0
        self._counted, self._line = 0, 1
        self._depth = self._terms = 0

    @property
    def line(self) -> int:
        """Counted from where it was last asked for, so that reading stays linear."""
        if self.position >= self._counted:
            self._line += self.text.count("\n", self._counted, self.position)
        else:
            self._line -= self.text.count("\n", self.position, self._counted)
        self._counted = self.position
        return self._line

    @property
    def finished(self) -> bool:
        return self.position >= len(self.text)

    def skip_blanks(self) -> bool:
        """Pass spaces, comments and continuations, but no line end. Says if there were any."""
        return self.take(_BLANK) is not None

    def sees(self, what: str | tuple[str, ...]) -> bool:
        return self.text.startswith(what, self.position)

    def take(self, pattern: re.Pattern[str]) -> str | None:
        match = pattern.match(self.text, self.position)
        if match is None:
            return None
        self.position = match.end()
        return match.group()

    def accept(self, symbol: str) -> bool:
        """Pass `symbol` if it comes next after any blanks."""
        self.skip_blanks()
        found = self.sees(symbol)
        self.position += found * len(symbol)
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(f"where {symbol!r} is needed")

    def unexpected(self, where: str = "here") -> ScriptError:
        rest = self.text[self.position : self.position + _QUOTED_LENGTH].partition("\n")[0].strip()
        found = f"{rest!r} is not understood" if rest else "the line ends"
        return ScriptError(f"{found} {where}", self.line)

    def count_term(self) -> None:
        self._terms += 1
        if self._terms > MAX_TERMS:
            cause = f"the file has more than {MAX_TERMS:,} terms outside rows of plain numbers"
            raise ScriptError(cause, self.line)

    @contextmanager
    def nested(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise ScriptError(f"brackets or blocks nest more than {MAX_NESTING} deep", self.line)
        yield
        self._depth -= 1


def _without_block_comments(text: str) -> str:
    """`%{` and `%}` count only alone on a line, and they nest. Line numbers are kept."""
    kept, start, depth = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text) if "%{" in text or "#{" in text else ():
        if mark[1] == "{":
            depth += 1
            if depth == 1:
                kept.append(text[start : mark.start()])
                start = mark.start()
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise ScriptError("this block comment is never closed", text.count("\n", 0, start) + 1)
    return "".join(kept) + text[start:]
