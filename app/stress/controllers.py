"""A user's controller, made ready for workers that may not have its files."""

import hashlib
import inspect
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from gridsteer.agent.live.controller import Controller
from gridsteer.errors import InputError


def packed(controller: Controller) -> bytes:
    """The user's own modules travel with it. Where they cannot, each worker must import them."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [each for each in _own_modules(controller) if each.__name__ not in registered]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        with suppress(Exception):
            return bytes(cloudpickle.dumps(controller))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(controller))
    except Exception as error:
        raise InputError(
            f"the controller {controller.name} cannot be sent to workers ({error}). "
            "Define it in a module of its own, or use workers=0"
        ) from None


def fingerprint(controller: Controller) -> str:
    """Of its source file, so that runs made before an edit are not taken for runs made after."""
    function, digest = _function(controller), hashlib.sha256()
    try:
        digest.update(Path(inspect.getfile(function)).read_bytes())
    except (OSError, TypeError):  # typed at a prompt
        code = getattr(function, "__code__", None)
        constants = [x for x in code.co_consts if not inspect.iscode(x)] if code else []
        digest.update(repr((code and code.co_code, constants)).encode())
    return digest.hexdigest()


def _function(controller: Controller) -> Any:
    function = getattr(controller.function, "func", controller.function)
    return function if inspect.isroutine(function) else type(function)


def _own_modules(controller: Controller) -> list[ModuleType]:
    """Those that lie beside the controller's, and are not installed."""
    package = sys.modules.get(_function(controller).__module__.partition(".")[0])
    if not (file := getattr(package, "__file__", None)):
        return []
    folder = Path(file).parents[hasattr(package, "__path__")]
    return [
        module
        for name, module in list(sys.modules.items())
        if (path := getattr(module, "__file__", None))
        and name == module.__name__
        and name.partition(".")[0] not in ("gridsteer", "__main__")
        and Path(path).is_relative_to(folder / name.partition(".")[0])
        | (Path(path).parent == folder)
        and not {"site-packages", "dist-packages"} & set(Path(path).parts)
    ]


def traceback_of(error: BaseException) -> str:
    """Code that has travelled to a worker has lost its file's name, which its module still has."""
    account = traceback.TracebackException.from_exception(error, lookup_lines=False)
    for line, (frame, _) in zip(
        account.stack, traceback.walk_tb(error.__traceback__), strict=False
    ):
        if line.filename.startswith("<"):
            line.filename = frame.f_globals.get("__file__", line.filename)
    return "".join(account.format())
