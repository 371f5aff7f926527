"""Runs trials on Dask: on a private cluster of its own, or on the user's scheduler."""

import logging
import pickle
import signal
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from itertools import islice
from multiprocessing import resource_tracker
from tempfile import TemporaryDirectory

import dask.config
from distributed import Client, Future, KilledWorker, LocalCluster, wait
from distributed.comm.addressing import parse_address, parse_host_port
from distributed.comm.registry import get_backend

from gridsteer.errors import GridsteerError, InputError
from gridsteer.stress.controllers import packed
from gridsteer.stress.study import Study, Trial, TrialRecord
from gridsteer.stress.trial import run_packed, unfinished

_CONNECT_S = 20
_ATTEMPTS = 3  # each of which Dask itself repeats on other workers
_QUEUED_PER_THREAD = 3  # keeps workers busy, and the scheduler's memory flat

_OWN_CLUSTER = {
    # Dask always opens HTTP ports, which ask for no key. With no route, they serve nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",  # a solver holds the interpreter for seconds
    "logging": {"distributed": "critical"},
}


def check_address(address: str) -> None:
    try:
        scheme, place = parse_address(address)
        get_backend(scheme)
        if scheme != "inproc" and not 0 < parse_host_port(place.rstrip("/"))[1] < 2**16:
            raise ValueError(address)
    except (ValueError, TypeError):
        raise InputError(
            f'"{address}" is not the address of a Dask scheduler. It looks like tcp://HOST:8786'
        ) from None


@contextmanager
def connect(workers: int, scheduler: str | None) -> Iterator[Client]:
    with ExitStack() as stack:
        log = logging.getLogger("distributed.client")  # it logs tracebacks of what is raised here
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        keys = None
        if scheduler is None:
            # Workers import from their scratch folder, which Dask would put in one shared by all.
            scratch = stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True))
            stack.enter_context(dask.config.set({**_OWN_CLUSTER, "temporary-directory": scratch}))
            with _interrupt_deferred():
                cluster = stack.enter_context(_local_cluster(workers))
            scheduler, keys = cluster.scheduler_address, cluster.security
        try:
            client = Client(scheduler, security=keys, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, TypeError, ValueError) as error:
            raise GridsteerError(f"no Dask scheduler answers at {scheduler}: {error}") from None
        stack.callback(client.close)
        yield client


def outcomes(
    client: Client, study: Study, trials: Iterator[Trial], on_wait: Callable[[int], None]
) -> Generator[TrialRecord, None, None]:
    """Each trial's outcome as it ends. `on_wait` is told the number of workers, every second."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # A task, unlike scattered data, is made again when the worker that held it dies.
        scenarios = {
            value: client.submit(bytes, pickle.dumps(variant))
            for value, variant in study.variants.items()
        }
        controllers = {
            name: client.submit(bytes, packed(controller))
            for name, controller in study.controllers.items()
        }
    running: dict[Future[TrialRecord], Trial] = {}
    deaths: Counter[Trial] = Counter()
    ours = version("gridsteer")

    def start(trial: Trial) -> None:
        arguments = scenarios[trial.value], trial, controllers.get(trial.policy)
        running[client.submit(_run_packed_on_version, ours, *arguments, pure=False)] = trial

    try:
        while True:
            threads = client.nthreads()
            on_wait(len(threads))
            room = _QUEUED_PER_THREAD * max(1, sum(threads.values())) - len(running)
            for trial in islice(trials, max(room, 0)):
                start(trial)
            if not running:
                return
            with client.as_current(), suppress(TimeoutError):
                wait(list(running), timeout=1, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                trial = running.pop(future)
                try:
                    yield future.result()
                except KilledWorker:
                    deaths[trial] += 1
                    if deaths[trial] < _ATTEMPTS:
                        start(trial)
                    else:
                        reason = "every worker that took this run died"
                        yield TrialRecord(unfinished(trial, study.variants[trial.value], reason))
    except (OSError, CancelledError) as error:
        raise GridsteerError("the Dask scheduler went away, or cancelled the runs") from error
    except (AttributeError, ImportError, RuntimeError) as error:
        raise GridsteerError(
            f"the cluster could not take the work: {error}. "
            "The scheduler and every worker need this version of gridsteer"
        ) from None


def _run_packed_on_version(
    wanted: str, scenario: bytes, trial: Trial, controller: bytes | None
) -> TrialRecord:
    """Every run checks, since workers may join at any time."""
    if (found := version("gridsteer")) != wanted:
        raise ImportError(f"a worker has gridsteer {found}, not {wanted}")
    return run_packed(scenario, trial, controller)


def _local_cluster(workers: int) -> LocalCluster:
    """Dask runs whatever it is sent, so each of its sockets asks for a key made for this test."""
    return LocalCluster(
        security=True,
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )


@contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Processes started meanwhile never see Ctrl-C, so they are closed in order and quietly."""
    if (
        not hasattr(signal, "pthread_sigmask")
        or threading.current_thread() is not threading.main_thread()
    ):
        yield
        return
    resource_tracker.ensure_running()  # it would unblock the signal when it started
    caught: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: caught.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if caught:
        raise KeyboardInterrupt
