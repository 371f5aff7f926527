"""Follows a page of the manual as a reader would, in one folder.

A block after `<!-- file: NAME -->` is saved, and one after `<!-- add to: NAME -->` is appended.
Other `sh` and `python` blocks are run. A `text` block lists lines that the last one printed.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from support.commands import command

DOCS = Path(__file__).parents[2] / "docs"
_BLOCK = re.compile(r"(?:<!-- (file|add to): (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
_PLAIN_COMMANDS = re.compile(r"(gridsteer [\w ./:,=-]+\n)+")  # that ask nothing of a shell


def follow(page, folder):
    """Returns all that was printed."""
    printed = []
    for verb, name, language, text in _BLOCK.findall((DOCS / page).read_text("utf-8")):
        if name:
            with (folder / name).open("w" if verb == "file" else "a") as file:
                file.write(text)
        elif language in ("sh", "python"):
            printed.append(_run(language, text, folder))
        elif language == "text":
            assert [
                line for line in text.splitlines() if line != "..." and line not in printed[-1]
            ] == []
    return "".join(printed)


def names_in(page, file):
    """What a Python file of the page defines."""
    blocks, names = _BLOCK.findall((DOCS / page).read_text("utf-8")), {"__name__": Path(file).stem}
    exec("".join(text for _, name, _, text in blocks if name == file), names)
    return names


def _run(language, text, folder):
    if language == "sh" and _PLAIN_COMMANDS.fullmatch(text):
        steps = [command(*shlex.split(line)[1:], cwd=folder) for line in text.splitlines()]
    else:
        line = ["sh", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        env = os.environ | {"PATH": path}
        steps = [subprocess.run(line, cwd=folder, env=env, capture_output=True, text=True)]
    for done in steps:
        assert done.returncode == 0, text + done.stdout + done.stderr
    return "".join(done.stdout for done in steps)
