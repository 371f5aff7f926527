"""Runs the statements of a case file. One that is not understood is refused, never skipped."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridsteer.errors import InputError
from gridsteer.grid.readers.matlab.brackets import Brackets
from gridsteer.grid.readers.matlab.expressions import NAME, Reference, read_expression
from gridsteer.grid.readers.matlab.operations import INDEX_NAMES
from gridsteer.grid.readers.matlab.scanner import Scanner, ScriptError
from gridsteer.grid.readers.matlab.workspace import Formula, Struct, Workspace, as_matrix, scalar

_BETWEEN = re.compile(r"(?:[\s;,]++|[%#].*+)++")
_KEYWORD = re.compile(
    r"(?:function|if|elseif|else|end(?:if|function)?|return|define_constants"
    r"|for|parfor|while|switch|try|global|persistent|classdef)\b(?!\.)"
)
_HEADER = re.compile(r"(\[[\w\s,]*+\]|\w++)\s*+=[^\S\n]*+[^\s(;,%#]++(?:[^\S\n]*+\([^)\n]*+\))?+")
_TIDYING = re.compile(r"(?:clear(?:vars)?|clc|close|format)(?:[ \t]++\w++)*+(?=[ \t]*+[;,\n%])")
_UNUSED_OUTPUT = re.compile("~")
_PRINTING = ("disp", "fprintf", "warning")

_Effect = Callable[[Workspace], object]


class _Return(Exception):
    """The case is complete."""


@dataclass(frozen=True)
class _Statement:
    line: int
    action: _Effect

    def run(self, space: Workspace) -> None:
        try:
            self.action(space)
        except ScriptError as error:
            raise ScriptError(str(error), error.line or self.line) from None


def run_script(text: str, origin: str) -> Struct:
    """The case that a MATLAB function returns, or that a script leaves in `mpc`."""
    space = Workspace()
    try:
        scanner = Scanner(text)
        outputs = _read_header(scanner)
        with np.errstate(all="ignore"):
            _run(scanner, space)
    except ScriptError as error:
        raise InputError(f"{origin}, line {error.line}: {error}") from None
    if len(outputs) == 1 and space.is_struct(outputs[0]):
        return space.part(f"{outputs[0]}.")
    if len(outputs) > 1:  # format version 1 returns each table on its own
        return space.part("").of_version_1()
    raise InputError(f"{origin}: this is not a MATPOWER case: it does not set {outputs[0]}.bus")


def _read_header(scanner: Scanner) -> list[str]:
    """The names that the file returns."""
    scanner.take(_BETWEEN)
    start = scanner.position
    if scanner.take(_KEYWORD) != "function":
        scanner.position = start
        return ["mpc"]
    scanner.skip_blanks()
    header = scanner.take(_HEADER)
    outputs = re.findall(r"\w+", (header or "").partition("=")[0])
    if not outputs:
        raise ScriptError("a MATPOWER case begins like this: function mpc = name", scanner.line)
    return outputs


def _run(scanner: Scanner, space: Workspace) -> None:
    while isinstance(statement := _read_statement(scanner), _Statement):
        try:
            statement.run(space)
        except _Return:
            return
    if statement not in ("", "end", "endfunction"):
        raise ScriptError(f"this {statement} has no if", scanner.line)
    scanner.take(_BETWEEN)
    if not scanner.finished:
        raise scanner.unexpected("after the end of the case's function")


def _read_statement(scanner: Scanner) -> _Statement | str:
    """The next statement, or else the word that ends the block, or "" where the file ends."""
    scanner.take(_BETWEEN)
    if scanner.finished:
        return ""
    line = scanner.line
    scanner.count_term()
    keyword = scanner.take(_KEYWORD)
    if keyword in ("else", "elseif", "end", "endif", "endfunction"):
        return keyword
    if keyword == "if":
        with scanner.nested():
            return _Statement(line, _read_if(scanner, line))
    action: _Effect
    if keyword == "return":
        action = _finish
    elif keyword == "define_constants":
        action = _define(
            {name: n for names in INDEX_NAMES.values() for name, n in names.items()}, line
        )
    elif keyword:
        raise ScriptError(
            f"{keyword!r} is not understood here, and it could change the data. Load the case in "
            "MATPOWER and write it out with savecase",
            line,
        )
    elif command := scanner.take(_TIDYING):
        action = _refuse_late_clear if command.startswith("clear") else _nothing
    else:
        action = _read_unpacking(scanner, line) or _read_assignment(scanner, line)
    scanner.skip_blanks()
    if not (scanner.finished or scanner.sees((";", ",", "\n"))):
        raise scanner.unexpected("after a complete statement")
    return _Statement(line, action)


def _read_if(scanner: Scanner, line: int) -> _Effect:
    branches: list[tuple[Formula | None, list[_Statement]]] = []
    word: _Statement | str = "elseif"
    while word in ("elseif", "else"):
        condition, body = read_expression(scanner) if word == "elseif" else None, []
        while isinstance(word := _read_statement(scanner), _Statement):
            body.append(word)
        branches.append((condition, body))
    if word not in ("end", "endif"):
        raise ScriptError("this if has no end", line)

    def choose(space: Workspace) -> None:
        for condition, body in branches:
            truth = np.ones(1) if condition is None else as_matrix(condition(space))
            space.spend(truth.size)
            if truth.size and truth.all():
                for statement in body:
                    statement.run(space)
                return

    return choose


def _read_unpacking(scanner: Scanner, line: int) -> _Effect | None:
    """`[PQ, PV, ...] = idx_bus`. As in MATLAB the position counts, and not the name."""
    if not scanner.accept("["):
        return None
    names = []
    while not scanner.accept("]"):
        scanner.count_term()
        name = scanner.take(NAME) or scanner.take(_UNUSED_OUTPUT)
        if name is None:
            raise scanner.unexpected("where a name is needed")
        names.append(name)
        scanner.accept(",")
    scanner.expect("=")
    source = read_expression(scanner)
    known = isinstance(source, Reference) and not source.subscripts and INDEX_NAMES.get(source.name)
    if not known or len(names) > len(known):
        raise ScriptError(f"several names can be set only from {', '.join(INDEX_NAMES)}", line)
    return _define(dict(zip(names, known.values(), strict=False)), line)


def _read_assignment(scanner: Scanner, line: int) -> _Effect:
    start = scanner.position
    target = read_expression(scanner) if NAME.match(scanner.text, start) else None
    if isinstance(target, Reference) and scanner.accept("="):
        value = read_expression(scanner)
        return lambda space: _assign(space, target, value, line)
    if isinstance(target, Reference) and scanner.sees((";", ",", "\n")):
        return _nothing if target.name in _PRINTING else target
    scanner.position = start
    raise scanner.unexpected("as a statement. If it is a remark, begin the line with %")


def _assign(space: Workspace, target: Reference, value: Formula, line: int) -> None:
    name = target.name
    if target.subscripts is not None:
        if isinstance(value, Brackets) and not value.rows:
            space.delete(name, target.subscripts)
        else:
            space.write(name, target.subscripts, value(space), line)
    elif isinstance(value, Reference) and value.name == "struct" and not value.subscripts:
        space.store(name, np.zeros((0, 0)), line)
    else:
        result = value(space)
        space.store(name, result, line)
        if isinstance(value, Brackets) and len(value.lines) == len(result):
            space.row_lines[name] = np.array(value.lines, dtype=np.intp)


def _define(numbers: dict[str, int], line: int) -> _Effect:
    def define(space: Workspace) -> None:
        space.spend(1000 * len(numbers))  # a variable costs far more than a number in an array
        for name, number in numbers.items():
            space.store(name, scalar(number), line)

    return define


def _refuse_late_clear(space: Workspace) -> None:
    if space.fields:
        raise ScriptError("clear is understood only before the first assignment")


def _finish(space: Workspace) -> None:
    raise _Return


def _nothing(space: Workspace) -> None:
    """For what only prints."""
