"""The start-up and shutdown steps that the `steap` command and the nodes share."""

import errno
import gc
import importlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType

from steap_ros.errors import InputError, TaskError

SHUTDOWN_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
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
