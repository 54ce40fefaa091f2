"""Call a function in a child process, with caps on its memory and its processor time.

This is for the libraries that read users' files. They allocate whatever a header claims, compute
whatever a file asks for, and may crash. The child is a new interpreter, because a process with
threads cannot safely be forked. It stays for a few seconds, so that a series of calls starts it
once.
"""

import atexit
import importlib
import os
import pickle
import resource
import select
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from steap_ros.errors import InputError

_Result = TypeVar("_Result")

_IDLE_SECONDS = 5.0
_WAITING_FACTOR = 30  # seconds on the wall clock for each of the processor's, as a read may block
_OUT_OF_MEMORY = 3  # the child's exit status
_START = "import sys; sys.path[:] = sys.argv[1:]; from steap_ros.confinement import serve; serve()"
# Each further thread would reserve memory that counts against the cap.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}


class Caps(NamedTuple):
    """What one call may take."""

    seconds: float  # of processor time
    memory: float  # bytes


class ConfinementError(InputError):
    """A call has met one of its caps, or has crashed. The text is a sentence without a subject."""


class _Call(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    caps: Caps
    library: str | None
    folder: str | None  # the working directory, unless that has been removed
    environment: dict[str, str]


def call_confined(
    function: Callable[..., _Result], *arguments: Any, caps: Caps, library: str | None = None
) -> _Result:
    """Return or raise what `function` does in the child, or raise `ConfinementError`.

    The function, its arguments and its result must be fit for pickling. The module `library` is
    imported before the caps apply, if it is installed.
    """
    folder = None
    with suppress(OSError):
        folder = str(Path.cwd())
    call = _Call(function, arguments, caps, library, folder, dict(os.environ))
    result, error = _child.answer(call)
    if error:
        raise error
    return result


class _Child:
    """The parent's side of the child process, which is started when it is needed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def answer(self, call: _Call) -> tuple[Any, Exception | None]:
        """A call's result, or its error."""
        with self._lock:
            if self._process and self._process.poll() is None:
                with suppress(ChildProcessError):  # It has tired of waiting.
                    return self._exchange(self._process, call)
            self.end()
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD,
            )
            return self._exchange(self._process, call)

    def end(self) -> None:
        """End the child, if there is one."""
        process, self._process = self._process, None
        if process:
            with suppress(BrokenPipeError), process:
                process.kill()

    def disown(self) -> None:
        """In a forked process, leave the child to the process that started it."""
        self._lock = threading.Lock()
        self._process = None

    def _exchange(self, process: Any, call: _Call) -> tuple[Any, Exception | None]:
        try:
            try:
                pickle.dump(call, process.stdin, pickle.HIGHEST_PROTOCOL)
                process.stdin.flush()
                return pickle.load(process.stdout)
            except (BrokenPipeError, EOFError, pickle.UnpicklingError):
                raise _cause_of_exit(process.wait(), call.caps) from None
        except BaseException:
            self.end()
            raise


def _cause_of_exit(status: int, caps: Caps) -> Exception:
    if status == 0:
        return ChildProcessError("the child process has ended")
    if status == _OUT_OF_MEMORY:
        megabytes = caps.memory / 1e6
        return ConfinementError(f"takes more than the limit of {megabytes:,.0f} MB of memory")
    if -status in (signal.SIGPROF, signal.SIGALRM):
        return ConfinementError(f"takes longer than the limit of {caps.seconds:.4g} s")
    cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
    return ConfinementError(f"has crashed ({cause})")


_child = _Child()
atexit.register(_child.end)
os.register_at_fork(after_in_child=_child.disown)


def serve() -> None:
    """As the child, answer the calls on stdin until none comes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent ends this process.
    with os.fdopen(os.dup(0), "rb") as calls, os.fdopen(os.dup(1), "wb") as answers:
        # What a library reads or prints must not mix with those.
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        with suppress(EOFError, BrokenPipeError):
            while True:
                pickle.dump(_answer(pickle.load(calls)), answers, pickle.HIGHEST_PROTOCOL)
                answers.flush()
                if not select.select([calls], [], [], _IDLE_SECONDS)[0]:
                    break
        os._exit(0)


def _answer(call: _Call) -> tuple[Any, Exception | None]:
    os.environ.clear()
    os.environ.update(call.environment | _ONE_THREAD)
    with suppress(OSError):
        os.chdir(call.folder or "/")
    if call.library:
        with suppress(ImportError, OSError):
            importlib.import_module(call.library)
    try:
        with _capped(call.caps):
            return call.function(*call.arguments), None
    except Exception as error:
        if _stems_from_memory(error):
            os._exit(_OUT_OF_MEMORY)
        return None, error


@contextmanager
def _capped(caps: Caps) -> Iterator[None]:
    """Allow the block so much more memory. The timers' signals end the process, even in C code."""
    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    pages_in_use = int(Path("/proc/self/statm").read_text().split()[0])
    limit = pages_in_use * resource.getpagesize() + int(caps.memory)
    if soft != resource.RLIM_INFINITY:
        limit = min(limit, soft)
    signal.setitimer(signal.ITIMER_PROF, caps.seconds)
    signal.setitimer(signal.ITIMER_REAL, _WAITING_FACTOR * caps.seconds)
    resource.setrlimit(resource.RLIMIT_AS, (limit, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.setitimer(signal.ITIMER_REAL, 0)


def _stems_from_memory(error: BaseException | None) -> bool:
    """Whether it is a `MemoryError`, or another error that a library has made of one."""
    while error is not None and not isinstance(error, MemoryError):
        error = error.__context__
    return error is not None
