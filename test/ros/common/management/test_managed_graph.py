"""The lifecycle's services and the parameters' services, on one simulation in lockstep."""

import os
import signal

import pytest
from geometry_msgs.msg import Twist
from lifecycle_msgs.msg import State, Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParametersAtomically
from rclpy.action import ActionClient
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger
from steap_msgs.action import Move

from helpers.ros_support import Launch, Peer, map_pose
from helpers.support import write_scenario
from steap_ros.cores.wiring import CORES, HARDWARE, LOCALIZER, PLANNER


class Manager(Peer):
    """It does what a lifecycle manager and a user do."""

    def __init__(self, launch):
        super().__init__(launch.namespace)
        self.launch = launch
        self.commands = self.collect(Twist, "cmd_vel")
        self.ticks = self.collect(Clock, "clock")
        self.move = ActionClient(self, Move, "steap/move")
        services = {"steap/emergency_stop": Trigger, "steap/release": Trigger}
        for node in CORES:
            services |= {f"{node}/change_state": ChangeState, f"{node}/get_state": GetState}
        for node in (PLANNER, HARDWARE):
            services |= {
                f"{node}/describe_parameters": DescribeParameters,
                f"{node}/get_parameters": GetParameters,
                f"{node}/set_parameters_atomically": SetParametersAtomically,
            }
        self._by_name = {name: self.create_client(kind, name) for name, kind in services.items()}
        for node in CORES:
            self.wait_until_discovered_by(node)

    def ask(self, service, **fields):
        client = self._by_name[service]
        return self.call(client, client.srv_type.Request(**fields))

    def state_of(self, node):
        return self.ask(f"{node}/get_state").current_state.id

    def change_state(self, node, **transition):
        return self.ask(f"{node}/change_state", transition=Transition(**transition)).success

    def set_on(self, node, values):
        parameters = [Parameter(name, value=values[name]).to_parameter_msg() for name in values]
        return self.ask(f"{node}/set_parameters_atomically", parameters=parameters).result

    def value_on(self, node, name):
        return self.ask(f"{node}/get_parameters", names=[name]).values[0].double_value

    def send_goal(self, x, y):
        """Returns the future of the result."""
        self.wait_for(self.move.server_is_ready)
        accepted = self.move.send_goal_async(Move.Goal(base=map_pose(x, y, 0)))
        return self.wait_for_result(accepted).get_result_async()

    def let_time_pass(self, steps):
        self.ticks.clear()
        self.wait_for(lambda: len(self.ticks) > steps)

    def restart(self, node):
        pid = self.launch.pids[node]
        os.kill(pid, signal.SIGKILL)
        self.wait_for(lambda: self.launch.pids[node] != pid)
        return self.wait_until_discovered_by(node)


@pytest.fixture(scope="module")
def manager(tmp_path_factory):
    folder = tmp_path_factory.mktemp("managed")
    with (
        Launch(folder, "sim", f"scenario:={write_scenario(folder)}", "autostart:=false") as launch,
        Manager(launch) as manager,
    ):
        yield manager
        assert "Traceback" not in launch.log


def test_a_manager_brings_the_nodes_up_and_a_deactivation_stops_the_robot(manager):
    for node in CORES:
        assert manager.state_of(node) == State.PRIMARY_STATE_UNCONFIGURED
        manager.wait_for_status(node, f"the {node} node is unconfigured")
    for invalid in ({"id": Transition.TRANSITION_ACTIVATE}, {"id": 200}, {"label": "fly"}, {}):
        assert not manager.change_state(PLANNER, **invalid)
    assert "has no transition 'fly'; it has configure, shutdown" in manager.launch.log
    manager.let_time_pass(3)
    refused = manager.wait_for_result(manager.send_goal(2, 4)).result
    assert refused.reason == "inactive"
    assert "the planner node is unconfigured" in refused.message

    for transition in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
        for node in CORES:
            assert manager.change_state(node, id=transition)
    result = manager.send_goal(2, 4.5)
    manager.wait_for(lambda: manager.commands and manager.commands[-1].linear.y > 0.1)
    assert manager.change_state(LOCALIZER, label="deactivate")
    ended = manager.wait_for_result(result).result
    assert (ended.reason, ended.message) == ("inactive", "the localizer node was deactivated")
    manager.wait_for(lambda: manager.commands[-1] == Twist())

    assert manager.change_state(HARDWARE, label="shutdown")
    assert manager.state_of(HARDWARE) == State.PRIMARY_STATE_FINALIZED
    assert manager.ask("steap/emergency_stop").success
    manager.wait_for_status(HARDWARE, "is finalized, and the emergency stop is engaged")
    assert "the localizer node is inactive" in manager.restart(LOCALIZER)
    assert manager.state_of(LOCALIZER) == State.PRIMARY_STATE_INACTIVE
    manager.let_time_pass(3)


def test_parameters_are_described_validated_and_passed_on(manager):
    names = ["planner.speed_scale", "planner.rate"]
    live, fixed = manager.ask("planner/describe_parameters", names=names).descriptors
    (limits,) = live.floating_point_range
    assert (limits.from_value, limits.to_value) == (0.05, 0.9)
    assert (live.read_only, fixed.read_only) == (False, True)
    assert fixed.description.endswith("in Hz")
    copy, _ = manager.ask("hardware/describe_parameters", names=names).descriptors
    assert copy.read_only
    assert "on the planner node" in copy.additional_constraints

    for name, value, cause in (
        ("hardware.timeout", 0.06, "planner.rate is 10 Hz"),
        ("hardware.timeout", 3, "less than or equal to 2"),
        ("hardware.timeout", "long", "number"),
        ("hardware.rate", 20.0, "not a setting that can change"),
        ("planner.margin", 0.3, "belongs to the planner node"),
        ("robot", "vector", "read-only"),
    ):
        result = manager.set_on(HARDWARE, {"hardware.reading_timeout": 2.0, name: value})
        assert not result.successful
        assert cause in result.reason
    assert manager.value_on(HARDWARE, "hardware.reading_timeout") == 1

    assert manager.set_on(PLANNER, {"planner.speed_scale": 0.5, "planner.patience": 20}).successful
    assert manager.value_on(PLANNER, "planner.patience") == 20
    manager.wait_for(lambda: manager.value_on(HARDWARE, "planner.speed_scale") == 0.5)
