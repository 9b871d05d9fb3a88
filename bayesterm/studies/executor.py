"""Many independent tasks on local processes or a cluster, with each result kept on disk so that a run resumes."""

import os
import re
import signal
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, as_completed, wait
from contextlib import closing, suppress
from dataclasses import dataclass
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple, Protocol

import xarray as xr
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from threadpoolctl import threadpool_limits

from bayesterm.data.files import write_netcdf
from bayesterm.errors import BayestermError, SettingError, warn
from bayesterm.inference.sampler import memory
from bayesterm.numerics.threads import cores
from bayesterm.studies.digest import code_digest, digest

_ONE_THREAD = dict.fromkeys(["BAYESTERM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_CPU_SECONDS = "task_cpu_seconds"
_CONNECT_SECONDS, _WORKER_SECONDS = 10, 60


@dataclass(frozen=True, eq=False)
class Task:
    """`function(*arguments)` returns an xarray Dataset or DataTree that NetCDF can hold.

    identity: all that decides the result, for `digest`; by default the arguments.
    """

    function: Callable[..., xr.Dataset | xr.DataTree]
    arguments: tuple[object, ...] = ()
    identity: object = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """A task's `result`, or else its `error`. A result that an earlier run left on disk is `reused`."""

    result: xr.DataTree | None
    error: str = ""
    reused: bool = False

    @property
    def cpu_seconds(self) -> float:
        return float(self.result.attrs[_CPU_SECONDS]) if self.result is not None else 0.0


class DaskClient(Protocol):
    def get_executor(self, *, pure: bool) -> Executor: ...


type ExecutorLike = int | str | Executor | DaskClient | None
"""A number of processes, a Dask scheduler's address, an executor or a Dask client. None is a process a core."""

type _Outcomes = Generator[tuple[str, Outcome], None, None]


def run_tasks(
    tasks: Mapping[str, Task],
    folder: str | os.PathLike[str] | None = None,
    executor: ExecutorLike = None,
    progress: bool = False,
) -> dict[str, Outcome]:
    """Each task's outcome, in the order given. A task that fails, or kills its process, does not stop the others.

    folder: where this process writes each result as it arrives, so workers need no shared disk. A task whose file is
        there does not run again; a failed one does. The file's name is the key and a digest of the task, the
        package's code and the file that defines the task's function.
    executor: None for a process a core, a number of processes (0: this one), a `concurrent.futures.Executor`, a Dask
        client, or a Dask scheduler's address. A worker process uses one thread.
    """
    run, paths = _runner(executor), {} if folder is None else _paths(tasks, folder)
    done = {key: Outcome(result, reused=True) for key, path in paths.items() if (result := _read(path)) is not None}
    if left := {key: task for key, task in tasks.items() if key not in done}:
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        shown = Progress(*columns, console=Console(stderr=True), disable=not progress, refresh_per_second=1)
        with shown, closing(run(left)) as outcomes:
            bar = shown.add_task("Running", total=len(tasks), completed=len(done))
            for key, outcome in outcomes:
                if paths and outcome.result is not None:
                    _keep(outcome.result, paths[key])
                done[key] = outcome
                shown.advance(bar)
    return {key: done[key] for key in tasks}


def _keep(result: xr.DataTree, path: Path) -> None:
    """A full disk does not stop the run, whose results are still in memory."""
    try:
        write_netcdf(result, path)
    except SettingError as error:
        cause = getattr(error.__cause__, "strerror", None) or error
        warn(f"A result could not be kept in {path.parent} ({cause}). The run goes on, and a later one will repeat it.")


def _paths(tasks: Mapping[str, Task], folder: str | os.PathLike[str]) -> dict[str, Path]:
    home = Path(folder).expanduser()
    try:
        home.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SettingError(f"Cannot make the folder {folder}: {error.strerror}. Choose another place.") from None
    if not os.access(home, os.W_OK):
        raise SettingError(f"Cannot write in the folder {folder}. Choose another place.")

    def name(key: str, task: Task) -> str:
        script = getattr(sys.modules.get(task.function.__module__), "__file__", None)
        source = code_digest(script) if script else code_digest()
        code = digest(source, key, task.function, task.arguments if task.identity is None else task.identity)
        return f"{re.sub(r'[^A-Za-z0-9-]+', '_', key)[:80]}.{code}.nc"

    return {key: home / name(key, task) for key, task in tasks.items()}


def _read(path: Path) -> xr.DataTree | None:
    """None if the file is missing or damaged: its task then runs again."""
    with suppress(OSError, ValueError, KeyError, RuntimeError), xr.open_datatree(path, engine="h5netcdf") as opened:
        return opened.load() if _CPU_SECONDS in opened.attrs else None
    return None


class _Process(NamedTuple):
    host: str
    number: int
    code: str


def _process() -> _Process:
    return _Process(socket.gethostname(), os.getpid(), code_digest())


def _attempt(task: Task, caller: _Process) -> Outcome:
    """Run a task. In a process other than the caller's, it gets one thread."""
    here, began = _process(), time.process_time()
    if here.host != caller.host and here.code != caller.code:
        return Outcome(None, f"The worker on {here.host} has other code than yours. Install the same bayesterm there.")
    if apart := here != caller:
        os.environ.update(_ONE_THREAD)
    try:
        with threadpool_limits(1 if apart else None):
            made = task.function(*task.arguments)
        result = made.copy() if isinstance(made, xr.DataTree) else xr.DataTree(made)
    except Exception as error:
        return _failure(error)
    result.attrs[_CPU_SECONDS] = time.process_time() - began
    return Outcome(result)


def _failure(error: BaseException) -> Outcome:
    return Outcome(None, str(error) if isinstance(error, BayestermError) else f"{type(error).__name__}: {error}")


def _collected(future: Future) -> Outcome:
    if future.cancelled():
        return Outcome(None, "The task was cancelled, or its cluster went away.")
    return _failure(error) if (error := future.exception()) else future.result()


def _runner(executor: ExecutorLike) -> Callable[[Mapping[str, Task]], _Outcomes]:
    if executor is None:
        executor = int(max(min(cores(), memory.available() // memory.PROCESS), 1))
    if type(executor) is int and executor > 0:
        return lambda tasks: _on_processes(tasks, executor)
    if type(executor) is int and executor == 0:
        return lambda tasks: ((key, _attempt(task, _process())) for key, task in tasks.items())
    if isinstance(executor, str):
        return lambda tasks: _on_scheduler(tasks, executor)
    if hasattr(executor, "get_executor"):
        return lambda tasks: _on_executor(tasks, executor.get_executor(pure=False))
    if isinstance(executor, Executor):
        return lambda tasks: _on_executor(tasks, executor)
    raise SettingError(
        "executor is a number of processes, a concurrent.futures executor, a Dask client or a Dask scheduler's "
        f"address, not {executor!r}."
    )


def _serve(lifeline: Connection) -> None:
    """Make this worker leave Ctrl-C to its parent, and end if the parent is killed.

    The parent holds the other end of the pipe `lifeline` and never writes. Every system closes it when the parent ends.
    """

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _on_processes(tasks: Mapping[str, Task], workers: int) -> _Outcomes:
    """Each process is a pool of its own, so a death costs one task, which gets a second try.

    loky's processes do not run the user's script again, and take classes that a notebook defines.
    """
    from loky import ProcessPoolExecutor

    def new_pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, env=_ONE_THREAD, initializer=_serve, initargs=(lifeline,))

    workers = min(workers, len(tasks))
    memory.require(workers * memory.PROCESS, f"A run on {workers:,} processes", "Take fewer workers.")
    waiting, retried, (lifeline, held) = deque(tasks), set(), Pipe(duplex=False)
    idle = [new_pool() for _ in range(workers)]
    running: dict[Future, tuple[str, ProcessPoolExecutor]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                key = waiting.popleft()
                running[idle[-1].submit(_attempt, tasks[key], _process())] = key, idle[-1]
                idle.pop()
            future = wait(running, return_when=FIRST_COMPLETED).done.pop()
            (key, pool), died = running.pop(future), isinstance(future.exception(), BrokenExecutor)
            idle.append(new_pool() if died else pool)
            if died and key not in retried:
                retried.add(key)
                waiting.append(key)
            else:
                yield key, _collected(future)
    finally:
        for pool in idle:
            pool.shutdown()
        for _, pool in running.values():
            pool.shutdown(kill_workers=True)
        held.close()
        lifeline.close()


def _on_executor(tasks: Mapping[str, Task], executor: Executor) -> _Outcomes:
    keys: dict[Future, str] = {}
    try:
        for key, task in tasks.items():
            keys[executor.submit(_attempt, task, _process())] = key
        for future in as_completed(keys):
            yield keys.pop(future), _collected(future)
    finally:
        for future in keys:
            future.cancel()


def _on_scheduler(tasks: Mapping[str, Task], address: str) -> _Outcomes:
    try:
        from distributed import Client
    except ImportError:
        raise SettingError("A Dask cluster needs the extra: pip install 'bayesterm[distributed]'.") from None
    if not re.fullmatch(r"(\w+://)?[^/\s]+:\d+/?", address):
        raise SettingError(f"{address!r} is not a Dask scheduler's address. Write it as tcp://HOST:8786.")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingError(f"No Dask scheduler answers at {address} ({error}). Start one: dask scheduler.") from None
    with client:
        try:
            client.wait_for_workers(1, _WORKER_SECONDS)
        except TimeoutError:
            raise SettingError(f"The scheduler has no worker. Start one: dask worker {address} --nthreads 1.") from None
        yield from _on_executor(tasks, client.get_executor(pure=False))
