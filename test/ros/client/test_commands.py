"""`steap goal`, `cancel`, `stop` and `release` against `steap launch sim`."""

import os
import signal
import subprocess
import sys

import pytest
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry

from helpers.ros_support import HANG_TIMEOUT, Launch, Peer, new_namespace
from helpers.support import write_scenario
from steap_ros.cli.main import main

RUN_MAIN = "import sys; from steap_ros.cli.main import main; sys.exit(main())"


def test_goals_are_sent_canceled_and_stopped(tmp_path, capsys):
    scenario = write_scenario(tmp_path)
    with (
        Launch(tmp_path, "sim", f"scenario:={scenario}", "real_time_factor:=0") as launch,
        Peer(launch.namespace) as peer,
    ):
        shared = ["--namespace", launch.namespace, "--timeout", str(HANG_TIMEOUT)]
        estimates = peer.collect(Odometry, "steap/estimate")
        commands = peer.collect(Twist, "cmd_vel")

        def steap(words):
            status = main([*words.split(), *shared])
            return status, "".join(capsys.readouterr())

        def assert_ends(words, status, text):
            actual_status, output = steap(words)
            assert text in output
            assert actual_status == status

        assert_ends("goal 0.5 0 --frame base_link --joint joint2=-1e-1", 0, "arrived")
        peer.wait_for(lambda: estimates and abs(estimates[-1].pose.pose.position.x - 2) < 0.06)
        assert_ends("goal 7.5 2 --plan-only", 0, "planned")
        assert_ends("goal 4.5 2.5", 1, "goal_in_collision")
        assert_ends("goal --joint elbow=1", 2, "unknown joint 'elbow'")
        assert_ends("goal --arm stowed", 2, "home")
        assert_ends("goal --arm home", 0, "arrived")
        assert_ends("cancel", 0, "no goal")
        assert_ends("stop", 0, "engaged")
        assert_ends("goal 2 3", 1, "emergency_stop")
        assert_ends("release", 0, "released")

        # With the simulator stopped, time stands still, and the goal cannot end by itself.
        os.kill(launch.pids["simulator"], signal.SIGSTOP)
        goals = launch.log.count("new goal")
        command = [sys.executable, "-c", RUN_MAIN, "goal", "7.5", "2", *shared]
        with subprocess.Popen(command) as process:
            peer.wait_for(lambda: launch.log.count("new goal") > goals)
            process.terminate()
            assert process.wait(HANG_TIMEOUT) == 130
        os.kill(launch.pids["simulator"], signal.SIGCONT)
        peer.wait_for(lambda: "canceled: canceled" in launch.log)
        count = len(commands)
        peer.wait_for(lambda: len(commands) > count + 20)
        assert commands[-1] == Twist()
        assert "Traceback" not in launch.log


@pytest.mark.parametrize("words", ["stop", "goal 1 2"])
def test_without_a_graph_a_command_fails_and_says_where_it_looked(words, capsys):
    namespace = new_namespace()
    assert main([*words.split(), "--namespace", namespace, "--timeout", "0.1"]) == 1
    error = capsys.readouterr().err
    assert f"nothing serves /{namespace}/steap/" in error
    assert ("NOT CONFIRMED" in error) == (words == "stop")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "give X Y YAW"),
        ("1", "X Y, or X Y YAW"),
        ("1 2 90", "radians"),
        ("nan 2", "NaN"),
        ("1 2 --place hall", "only one"),
        ("--tool 1 2", "--tool is"),
        ("--joint elbow", "NAME=POSITION"),
        ("--joint a=1 --joint a=2", "twice"),
        ("--arm home --frame odom", "--frame goes with"),
        ("1 2 --namespace 2nd-robot", "--namespace"),
    ],
)
def test_a_mistyped_goal_is_refused_before_anything_is_sent(words, cause, capsys):
    assert main(["goal", *words.split()]) == 2
    assert cause in capsys.readouterr().err
