"""Independent pieces of numerical work, on every core."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, Generic, TypeVar, cast

import numpy as np
import psutil
from threadpoolctl import ThreadpoolController

_Piece = TypeVar("_Piece")
_Result = TypeVar("_Result")
_WORTH_THREADS = 500  # buses. Below this, threads mostly wait for the interpreter
_BYTES_PER_BUS_SQUARED = 150  # at most, in one piece of a proof
_is_worker = ContextVar("is_worker", default=False)
_libraries = cache(ThreadpoolController)


@contextmanager
def repeatable() -> Iterator[None]:
    """Sums round differently on more threads, and the same state must get the same move."""
    with _libraries().limit(limits=1), np.errstate(all="ignore"):
        yield


def on_all_cores(
    work: Callable[[_Piece], _Result],
    pieces: Sequence[_Piece],
    buses: int,
    *,
    is_dense: bool = True,
) -> Iterator[_Result]:
    """The results in order. They do not depend on how many cores there are.

    A piece that `is_dense` may hold the matrices of a whole proof, so memory limits their number.
    """
    if buses <= _WORTH_THREADS or len(pieces) < 2 or _is_worker.get():
        yield from map(work, pieces)
        return

    def as_worker(piece: _Piece) -> _Result:
        _is_worker.set(True)
        return work(piece)

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    fitting = psutil.virtual_memory().available // (2 * _BYTES_PER_BUS_SQUARED * buses**2)
    pool = ThreadPoolExecutor(max(min(cores or 1, fitting if is_dense else len(pieces)), 1))
    try:
        # The context carries numpy's error settings.
        jobs = deque(pool.submit(copy_context().run, as_worker, piece) for piece in pieces)
        while jobs:
            yield jobs.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class once(Generic[_Result]):
    """`functools.cached_property`, without the lock that Python 3.11 holds over all instances."""

    def __init__(self, work: Callable[[Any], _Result]) -> None:
        self._work, self.__doc__ = work, work.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> _Result:
        if instance is None:
            return cast(_Result, self)
        instance.__dict__[self._work.__name__] = found = self._work(instance)
        return found
