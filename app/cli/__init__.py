"""The command line's entry. It imports next to nothing until it is ready for Ctrl-C."""

import atexit
import errno
import gc
import os
import sys
from typing import NoReturn

from gridsteer.errors import GridsteerError, InputError

_INTERRUPTED_IN_TYPER = 130
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main() -> None:
    atexit.register(gc.freeze)  # or the exit spends half a second collecting the libraries
    interrupts = None
    try:
        from gridsteer.progress import show_progress
        from gridsteer.runs.process import Interrupts, collect_seldom, tolerate_any_character

        interrupts = Interrupts()
        collect_seldom()
        tolerate_any_character()
        show_progress()
        _run_command()
    except GridsteerError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        _fail("interrupted")
    except Exception as error:
        if interrupts and interrupts.requested:  # in a compiled library, it can become any error
            _fail("interrupted")
        if isinstance(error, OSError) and error.errno in _NO_ROOM:
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python tries again as it exits
            _fail(f"cannot write {error.filename or 'the output'}: {error.strerror}")
        raise


def _run_command() -> None:
    from gridsteer.cli.commands import build_application

    try:
        build_application()(prog_name="gridsteer")
    except SystemExit as end:
        if end.code == _INTERRUPTED_IN_TYPER:
            raise KeyboardInterrupt from None
        print(end="", flush=True)  # so that a full disk is met here
        raise


def _fail(cause: str, status: int = 1) -> NoReturn:
    print(f"gridsteer: {cause}", file=sys.stderr)
    sys.exit(status)
