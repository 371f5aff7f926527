"""The command line, in this process. Start a real one only where the process is the subject."""

import io
import os
import signal
import sys
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from unittest.mock import patch

from gridsteer.cli import main


def command(*arguments, cwd=None):
    words, out, err = ["gridsteer", *map(str, arguments)], io.StringIO(), io.StringIO()
    with ExitStack() as stack:
        # A command takes the process for its own.
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.getsignal(number))
        stack.enter_context(patch.multiple(sys, argv=words, unraisablehook=sys.unraisablehook))
        stack.enter_context(patch.object(sys, "path", sys.path.copy()))
        stack.enter_context(patch.dict(os.environ))
        stack.callback(_forget_modules_in, cwd)
        for context in (chdir(cwd or "."), redirect_stdout(out), redirect_stderr(err)):
            stack.enter_context(context)
        try:
            main()
        except SystemExit as end:
            return CompletedProcess(words, end.code or 0, out.getvalue(), err.getvalue())
    raise AssertionError("a command ends with an exit status")


def _forget_modules_in(folder):
    """Another test may have another controller of the same name."""
    for name, module in list(sys.modules.items()) if folder else ():
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(folder)):
            del sys.modules[name]


def printed(*arguments, status=0, cwd=None):
    """All that a command prints, which must end with this exit status."""
    done = command(*arguments, cwd=cwd)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr
