"""A second process, for the libraries that are not safe in the caller's.

Starting Gmsh resets the signal handlers, the locale and PATH. Its options and its bounding box are
global, it is not thread-safe, and like any native reader it can crash on a damaged file. The worker
starts at the first call, serves all later ones, and ends when this process does.
"""

import atexit
import math
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from queue import SimpleQueue
from typing import Any, ParamSpec, TypeVar

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.ranks import lone_environment

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

PATIENCE = 60.0
"""The seconds that any call may take. On bad input Gmsh and KLayout may never return."""


class _Worker:
    def __init__(self) -> None:
        self.connection, theirs = Pipe()
        search_path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd="/",
                env=lone_environment() | {"PYTHONPATH": search_path},
            )


_worker: _Worker | None = None
_turn = threading.Lock()


def in_worker(
    seconds: float,
    function: Callable[Arguments, Value],
    *args: Arguments.args,
    **kwargs: Arguments.kwargs,
) -> Value:
    """Call a module's function in the worker. Paths must be absolute. A crash is a RuntimeError.

    So is a call that takes `seconds` more than the `PATIENCE`.
    """
    global _worker
    with _turn:
        if _worker is None or _worker.process.poll() is not None:
            _stop()
            _worker = _Worker()
        try:
            _worker.connection.send((function, args, kwargs))
            # Counted second by second, so that a job which was suspended loses only one.
            limit = math.ceil(PATIENCE + seconds)
            if not any(_worker.connection.poll(1.0) for _ in range(limit)):
                raise RuntimeError(f"the worker process gave no answer within {limit} s")
            value, error = _worker.connection.recv()
        except (EOFError, ConnectionError):
            raise RuntimeError(f"the worker process crashed, with status {_stop()}") from None
        except BaseException:  # after Ctrl-C, the next call must not get the answer to this one
            _stop()
            raise
        if error is None:
            return value
        if not isinstance(error, InputError):
            _stop()  # a library that has failed may be left in any state
        raise error


@atexit.register
def _stop() -> int | None:
    """End the worker, if there is one, and give its exit status."""
    global _worker
    ending, _worker = _worker, None
    if ending is None:
        return None
    ending.process.kill()
    ending.connection.close()
    return ending.process.wait()


def _disown() -> None:
    """A forked child gets a worker of its own."""
    global _worker, _turn
    if _worker is not None:
        _worker.process.returncode = 0  # it is not the child's to wait for
    _worker, _turn = None, threading.Lock()


os.register_at_fork(after_in_child=_disown)


def _serve() -> None:
    # A terminal or a scheduler signals all processes of a job. The caller decides what follows.
    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    connection: Connection[Any, Any] = Connection(sys.stdin.fileno())
    calls: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                calls.put(connection.recv())
        finally:
            os._exit(1)  # the caller has gone, perhaps in the middle of a long call

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, args, kwargs = calls.get()
        try:
            connection.send((function(*args, **kwargs), None))
        except Exception as error:  # noqa: BLE001 (it is raised in the caller)
            connection.send((None, error))


if __name__ == "__main__":
    _serve()
