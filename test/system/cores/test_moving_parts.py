"""A head, a gripper, a lift or a boom moves by itself while the robot drives."""

import numpy as np
import pytest
import yaml

from helpers.fault_rig import FaultRig
from helpers.support import box
from helpers.urdfs import joint, link, urdf
from steap_ros.cores import wiring
from steap_ros.errors import Reason
from steap_ros.messages.goal import Goal
from steap_ros.messages.readings import JointStates

KNUCKLE = "right_robotiq_85_left_knuckle_joint"


class MovingParts(FaultRig):
    """`positions` gives the unplanned joints at a time. Only their reports move."""

    def __init__(self, folder, positions, **changes):
        self.positions = positions
        defaults = {"robot": "vector_robotiq", "sensors": ["laser"], "goal": {"base": [4, 3.5, 0]}}
        super().__init__(folder, **defaults | changes)

    def tick(self):
        stamp = self.simulator.time
        if stamp > 0:
            positions = self.positions(stamp)
            message = JointStates(stamp, list(positions), list(positions.values()))
            self.graph.publish(wiring.JOINT_STATES, message)
        super().tick()


@pytest.mark.parametrize("has_arm", [True, False])
def test_a_head_and_a_gripper_do_not_stop_it(tmp_path, has_arm):
    run = MovingParts(tmp_path, lambda t: {"pan_joint": np.sin(t), KNUCKLE: 0.4 + 0.4 * np.sin(t)})
    run.graph.drivers.is_arm_connected = has_arm
    assert run.arrives()
    is_moving = np.array(run.commands)[:, 0] > 0.05
    assert np.count_nonzero(np.diff(is_moving)) == 2


def test_it_stops_while_the_lift_moves_and_then_puts_the_tool_where_it_is_wanted(tmp_path):
    run = MovingParts(tmp_path, lambda t: {"linear_joint": np.interp(t, [3, 5], [0.55, 0.35])})
    assert run.run_for(3.0)[-1, 0] > 0.1
    assert not run.run_for(2.0)[-40:].any()
    assert "a joint that is not planned is moving the arm" in run.output_of(wiring.PLANNER)
    task = run.graph.planner.go_to(Goal(tool=[3.2, 3.5, 0.9]))
    while not task.outcome:
        run.tick()
    assert task.outcome.reason is Reason.ARRIVED
    # The simulator's lift has stayed 20 cm higher than it was reported.
    tool = run.scenario.robot.T_map_link("right_ee_link", np.append(run.pose, run.simulator.joints))
    assert tool[:3, 3] == pytest.approx([3.2, 3.5, 1.1], abs=0.02)


def test_a_lift_that_falls_silent_in_motion_is_no_arrival(tmp_path):
    run = MovingParts(
        tmp_path,
        lambda t: {"linear_joint": 0.55 - 0.1 * t} if t < 1 else {},
        settings={"planner": {"patience": 2}},
    )
    assert not run.arrives()
    assert "'linear_joint' has moved, and is no longer reported" in run.task.outcome.message


@pytest.mark.parametrize(("swing", "passes"), [(0.0, True), (1.5, False), (-1.5, False)])
def test_a_plan_is_checked_with_a_boom_where_it_is_now(tmp_path, swing, passes):
    """The robot fits through a passage only with its boom along it."""
    (tmp_path / "boom.urdf").write_text(
        urdf(
            link("base_link", '<box size="1.6 0.5 0.1"/>', "0 0 0.1"),
            link("boom", '<box size="1.6 0.05 0.05"/>'),
            joint("swing", "revolute", "base_link", "boom", "0 0 0.6", limits=(0, 1.6)),
        )
    )
    laser = {"kind": "laser", "frame": "laser", "range": [0.1, 10], "fov": 6.28, "width": 360}
    content = {"urdf": "boom.urdf", "frames": {"laser": [0, 0, 0.3]}, "sensors": [laser]}
    content["locked"] = {"swing": 0.0}
    content["base"] = {"type": "diff", "speed": [0.8, 1.0], "acceleration": [1.0, 1.0]}
    (tmp_path / "boom.yaml").write_text(yaml.safe_dump(content))
    walls = [box(6, 1.5, 2, 3), box(6, 5.5, 2, 3)]
    run = MovingParts(
        tmp_path,
        lambda t: {"swing": np.interp(t, [2, 3], [0, swing])},
        robot="boom.yaml",
        world={"room": [0, 0, 11, 7], "boxes": walls},
        goal={"base": [9, 3.5, 0]},
    )
    assert run.run_for(2.0)[-1, 0] > 0.1
    assert run.arrives() == passes
    assert passes or run.pose[0] < 4.8
