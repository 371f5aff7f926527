"""Parses MATLAB expressions into functions of the workspace. No text is ever run as code."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridsteer.grid.readers.matlab.brackets import constant, read_brackets
from gridsteer.grid.readers.matlab.operations import call, count_up, operate
from gridsteer.grid.readers.matlab.scanner import Scanner, ScriptError
from gridsteer.grid.readers.matlab.workspace import (
    Formula,
    Subscripts,
    Value,
    Workspace,
    as_matrix,
    scalar,
)

NAME = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+){0,8}+", re.ASCII)
_NUMBER = re.compile(
    r"(?:[0-9]++(?:\.(?![*/^]|\.\.)[0-9]*+)?+|\.[0-9]++)(?:[eEdD][-+]?+[0-9]++)?+(?!\w)"
)
_TEXT = re.compile(r"""'(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+\"""")
_SIGN = re.compile(r"[-+]|[~!](?!=)")
_POWER, _TRANSPOSE = re.compile(r"\.?\^"), re.compile(r"\.?'")
_LONE_COLON = re.compile(r":(?=[ \t]*+[,)])")
# From the loosest binding to the tightest.
_LEVELS = tuple(
    map(
        re.compile, (r"\|\|", "&&", r"\|(?!\|)", "&(?!&)", "[=~!<>]=|[<>]", ":", "[-+]", r"\.?[*/]")
    )
)
_ANY_OPERATOR = re.compile(r"[ \t]*+(?:[-+|&=~!<>:*/^.']|[^\S \t\n])")


@dataclass(frozen=True)
class Reference:
    """A variable or a function, with or without subscripts."""

    name: str
    subscripts: Subscripts | None

    def __call__(self, space: Workspace) -> Value:
        if self.name in space.fields:
            if self.subscripts is None:
                return space.fields[self.name]
            return space.read(self.name, self.subscripts)
        if self.name == "end" and space.ends and self.subscripts is None:
            return scalar(space.ends[-1])
        if "." in self.name:
            raise ScriptError(f"{self.name} is used before it is defined")
        arguments = [
            ":" if given is None else _argument(given, space) for given in self.subscripts or ()
        ]
        return call(space, self.name, arguments)


def _argument(given: Formula, space: Workspace) -> Value:
    """A whole struct fits no known function, so that the refusal names the function."""
    return "" if isinstance(given, Reference) and space.is_struct(given.name) else given(space)


def read_expression(scanner: Scanner, in_table: bool = False) -> Formula:
    """In a table a space may end the expression: `[1 -2]` has two cells and `[1 - 2]` has one."""
    return _Parser(scanner, in_table).level(0)


class _Parser:
    def __init__(self, scanner: Scanner, in_table: bool) -> None:
        self.scanner, self.in_table = scanner, in_table

    def level(self, level: int) -> Formula:
        if level == len(_LEVELS):
            return self._signed(self._power)
        first, rest = self.level(level + 1), []
        while operator := self._operator(_LEVELS[level]):
            rest.append((operator, self.level(level + 1)))
        if rest and rest[0][0] == ":":
            bounds = [first, *(bound for _, bound in rest)]
            return lambda space: count_up(space, [bound(space) for bound in bounds])
        return _chain(first, rest)

    def _operator(self, pattern: re.Pattern[str]) -> str | None:
        scanner, start = self.scanner, self.scanner.position
        if not _ANY_OPERATOR.match(scanner.text, start):
            return None
        spaced = scanner.skip_blanks()
        operator = scanner.take(pattern)
        new_cell = self.in_table and spaced and operator in ("+", "-") and not scanner.skip_blanks()
        if operator is None or new_cell:
            scanner.position = start
            return None
        return operator

    def _signed(self, read_operand: Callable[[], Formula]) -> Formula:
        signs = []
        self.scanner.skip_blanks()
        while sign := self.scanner.take(_SIGN):
            signs.append(sign)
            self.scanner.count_term()
            self.scanner.skip_blanks()
        operand = read_operand()

        def signed(space: Workspace) -> Value:
            value = operand(space)
            for sign in reversed(signs):
                value = operate(space, sign if sign in "+-" else "==", scalar(0), value)
            return value

        return signed if signs else operand

    def _power(self) -> Formula:
        """A sign binds more loosely than a power, except straight after it: `-2^-1` is -0.5."""
        first, rest = self._term(), []
        if self.scanner.take(_TRANSPOSE):
            first = _transposed(first)
        while operator := self._operator(_POWER):
            rest.append((operator, self._signed(self._term)))
        return _chain(first, rest)

    def _term(self) -> Formula:
        scanner = self.scanner
        scanner.count_term()
        if number := scanner.take(_NUMBER):
            return constant(scalar(float(number.lower().replace("d", "e"))))
        if text := scanner.take(_TEXT):
            return constant(text[1:-1].replace(text[0] * 2, text[0]))
        if name := scanner.take(NAME):
            subscripted = scanner.sees("(") if self.in_table else self._sees_after_blanks("(")
            return Reference(name, self._subscripts() if subscripted else None)
        if not scanner.sees(("(", "[", "{")):
            raise scanner.unexpected("where a number is needed")
        with scanner.nested():
            if not scanner.accept("("):
                return read_brackets(scanner, lambda: read_expression(scanner, in_table=True))
            inner = read_expression(scanner)
            scanner.expect(")")
            return inner

    def _sees_after_blanks(self, symbol: str) -> bool:
        self.scanner.skip_blanks()
        return self.scanner.sees(symbol)

    def _subscripts(self) -> Subscripts:
        scanner = self.scanner
        subscripts: list[Formula | None] = []
        scanner.expect("(")
        with scanner.nested():
            while not scanner.accept(")"):
                if subscripts and not scanner.accept(","):
                    raise scanner.unexpected("where ')' is needed")
                scanner.skip_blanks()
                subscripts.append(None if scanner.take(_LONE_COLON) else read_expression(scanner))
        return subscripts


def _chain(first: Formula, rest: list[tuple[str, Formula]]) -> Formula:
    def chain(space: Workspace) -> Value:
        value = first(space)
        for operator, operand in rest:
            value = operate(space, operator, value, operand(space))
        return value

    return chain if rest else first


def _transposed(operand: Formula) -> Formula:
    def transposed(space: Workspace) -> Value:
        value = operand(space)
        if isinstance(value, list) and len({len(row) for row in value}) <= 1:
            space.spend(50 * len(value) * len(value[0] if value else ()))  # cells are slow
            return [list(column) for column in zip(*value, strict=True)]
        return np.transpose(as_matrix(value))

    return transposed
