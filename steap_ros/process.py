"""What the command and the nodes do alike at their start and their end."""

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

ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def single_threaded() -> None:
    """Call before NumPy is imported. On matrices this small, BLAS threads only take cores from other nodes."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def without_graphics() -> None:
    """Call before MuJoCo is imported. We only cast rays, and its search for OpenGL takes longer than all the rest."""
    os.environ.setdefault("MUJOCO_GL", "disable")


def import_for_good(name: str) -> ModuleType:
    """Import a module, and exempt all that exists by then from garbage collection.

    The collector would walk through the libraries' objects many times: at the start, in motion, and at the end.
    """
    gc.disable()
    try:
        return importlib.import_module(name)
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def saying_if_slow(text: str) -> Iterator[None]:
    """Print `text` if the work takes more than five seconds."""
    notice = threading.Timer(5.0, print, [text], {"file": sys.stderr})
    notice.daemon = True
    notice.start()
    try:
        yield
    finally:
        notice.cancel()


def exit_status(work: Callable[[], int]) -> int:
    """Do the work, and turn the failures that are expected into a message and an exit status."""
    try:
        return work()
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except TaskError as error:
        print(f"Failed ({error.reason.value}): {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
