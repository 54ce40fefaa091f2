"""The start-up and shutdown steps that the `steap` command and the nodes share."""

import errno
import gc
import importlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from types import ModuleType
from typing import Any, TextIO

from steap_ros.errors import InputError, TaskError

SHUTDOWN_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
_READER_IS_GONE = (errno.EPIPE, errno.EIO)  # from a pipe, and from a terminal that has hung up
_SLOW_AFTER = 5.0  # seconds


def limit_blas_threads() -> None:
    """Limit BLAS and OpenMP to one thread. This works only before NumPy is imported.

    On matrices this small, more threads would only take cores from the other nodes.
    """
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def disable_mujoco_rendering() -> None:
    """Turn off MuJoCo's rendering. This works only before MuJoCo is imported.

    The simulator only casts rays, and the search for OpenGL takes longer than all the rest.
    """
    os.environ.setdefault("MUJOCO_GL", "disable")


def import_and_freeze_gc(name: str) -> ModuleType:
    """Import a module, and exempt all that exists by then from garbage collection.

    The collector would otherwise walk through the libraries' objects many times: at start-up,
    while the robot moves, and at exit.
    """
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def print_if_slow(text: str) -> Iterator[None]:
    """Print `text` to stderr if the body of the `with` takes more than five seconds."""
    notice = threading.Timer(_SLOW_AFTER, print, [text], {"file": sys.stderr})
    notice.daemon = True
    notice.start()
    try:
        yield
    finally:
        notice.cancel()


class _OutlivingStream:
    """A standard stream whose output is discarded once nobody reads it."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._discarding_if_unread():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._discarding_if_unread():
            self._stream.flush()

    @contextmanager
    def _discarding_if_unread(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in _READER_IS_GONE:
                raise
            # This also serves what is still buffered, and the processes that are started later.
            null = os.open(os.devnull, os.O_WRONLY)
            os.dup2(null, self._stream.fileno())
            os.close(null)


@contextmanager
def outliving_closed_pipes() -> Iterator[None]:
    """Let the body go on if stdout or stderr is closed by its reader, as `head` does.

    To die there would lose a run's results, or leave a robot without whoever is to stop it.
    """
    # A stream is None if it was closed from the start.
    stdout, stderr = (stream and _OutlivingStream(stream) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(stdout), redirect_stderr(stderr):
        try:
            yield
        finally:
            for stream in filter(None, (stdout, stderr)):
                stream.flush()


@outliving_closed_pipes()
def run_for_exit_status(work: Callable[[], int]) -> int:
    """Call `work` for its exit status, and turn expected errors into a message and a status.

    That is 1 for a failed task, 2 for bad input, and 130 for Ctrl-C, as in a shell.
    """
    try:
        return work()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except TaskError as error:
        print(f"Failed ({error.reason.value}): {error}", file=sys.stderr)
        return 1
    except OSError as error:
        if error.errno not in _DISK_ERRORS:
            raise
        print(f"Error: {error.filename or 'a file'}: {error.strerror}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
