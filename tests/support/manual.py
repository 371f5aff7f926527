"""Follows a page of the manual as a reader would, in one folder.

A block after `<!-- file: NAME -->` is saved, and one after `<!-- add to: NAME -->` is appended.
Other `sh` and `python` blocks are run. A `text` block lists lines that the last one printed.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
_BLOCK = re.compile(r"(?:<!-- (file|add to): (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def follow(page, folder):
    """Returns all that was printed."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = []
    for verb, name, language, text in _BLOCK.findall((DOCS / page).read_text("utf-8")):
        if name:
            with (folder / name).open("w" if verb == "file" else "a") as file:
                file.write(text)
        elif language in ("sh", "python"):
            command = ["sh", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(
                command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
            )
            assert done.returncode == 0, text + done.stdout + done.stderr
            printed.append(done.stdout)
        elif language == "text":
            assert [
                line for line in text.splitlines() if line != "..." and line not in printed[-1]
            ] == []
    return "".join(printed)
