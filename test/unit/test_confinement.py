"""Calls in the child process behave as they would in this one, and leave it fit for the next."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from steap_ros.confinement import Caps, ConfinementError, call_confined

CAPS = Caps(seconds=20, memory=100e6)


def test_each_call_has_the_present_environment_and_folder(tmp_path, monkeypatch):
    child = call_confined(os.getpid, caps=CAPS)
    monkeypatch.setenv("STEAP_SAMPLE", "set later")
    monkeypatch.chdir(tmp_path)
    assert call_confined(os.getenv, "STEAP_SAMPLE", caps=CAPS) == "set later"
    assert call_confined(os.getcwd, caps=CAPS) == str(tmp_path)
    assert child != os.getpid()


def test_a_crash_and_a_wait_are_reported_and_the_next_call_works():
    with pytest.raises(ConfinementError, match="has crashed"):
        call_confined(signal.raise_signal, signal.SIGKILL, caps=CAPS)
    with pytest.raises(ConfinementError, match="takes longer"):
        call_confined(time.sleep, 1000, caps=CAPS._replace(seconds=0.01))
    with pytest.raises(ZeroDivisionError):
        call_confined(divmod, 1, 0, caps=CAPS)


def test_threads_get_their_own_answers():
    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(lambda number: call_confined(abs, -number, caps=CAPS), range(40))
    assert list(answers) == list(range(40))
