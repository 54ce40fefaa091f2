"""Where a frame is on the map, so that goals and objects can be given in any frame."""

import numpy as np

from steap_ros.arrays import FloatArray
from steap_ros.errors import InputError
from steap_ros.geometry import se2
from steap_ros.geometry.frame_tree import FrameTree
from steap_ros.navigation.navigator import Navigator
from steap_ros.settings.frames import FrameSettings

_MAX_STAMP_LEAD = 0.5  # seconds by which a stamp may be ahead of the newest measurement


class FrameError(InputError):
    """It is not known where a frame is on the map."""


class NotLocalizedError(FrameError):
    """A frame moves with the robot or its odometry, and there is no estimate yet."""


def own_frames(navigator: Navigator, names: FrameSettings) -> set[str]:
    """The frames that the planner places by itself, without the prefix."""
    frames = {names.map, *navigator.robot.links}
    if not navigator.belief.is_external:  # Otherwise map -> odom is another node's.
        frames.add(names.bare(names.odom))
    return frames


def locate_frame(
    navigator: Navigator, names: FrameSettings, tf: FrameTree, frame: str, stamp: float | None
) -> FloatArray:
    """The (4, 4) T_map_frame at a time, or at the latest possible one. Raises `FrameError`.

    The planner places the odometry frame and the robot's links by itself. `tf` supplies the way
    from any other frame to one of those or to the map. All frames are named without the prefix.
    """
    odom = names.bare(names.odom)
    own = own_frames(navigator, names)
    anchor = next((name for name in tf.chain_to_root(frame) if name in own), names.map)
    if stamp is None:
        stamp = tf.latest_common_stamp(anchor, frame)
    T_anchor_frame = tf.lookup(anchor, frame, stamp or 0.0, (_MAX_STAMP_LEAD, _MAX_STAMP_LEAD))
    if T_anchor_frame is None:
        if tf.lookup(anchor, frame, tf.latest_common_stamp(anchor, frame) or 0.0) is None:
            raise FrameError(
                f"the frame '{frame:.80}' is no link of the robot, "
                f"and tf does not connect it to '{names.map}'"
            )
        raise FrameError(f"tf has no pose of the frame '{frame}' at the stamp {stamp:.2f}")
    if anchor == names.map:
        return T_anchor_frame
    if navigator.estimator is None:
        raise NotLocalizedError(f"the frame '{frame}' has no place until the robot is localized")
    T_map_odom = navigator.estimator.T_map_odom
    if anchor == odom:
        T_map_anchor = se2.to_matrix(T_map_odom)
        T_map_anchor[2, 3] = navigator.robot.description.base.height
    else:
        configuration = _measured_configuration(navigator, frame, stamp)
        configuration[:3] = se2.compose(T_map_odom, configuration[:3])
        T_map_anchor = navigator.robot.T_map_link(anchor, configuration)
    return T_map_anchor @ T_anchor_frame


def _measured_configuration(navigator: Navigator, frame: str, stamp: float | None) -> FloatArray:
    """(d,) in the odometry frame, at a time or else as last measured."""
    inputs = navigator.inputs
    newest = inputs.odometry.latest_stamp
    stamp = newest if stamp is None else stamp
    histories = [inputs.odometry, inputs.joints][: 2 if navigator.robot.joint_names else 1]
    if not all(history.covers(stamp, _MAX_STAMP_LEAD) for history in histories):
        when = "before" if stamp < newest else "after"
        raise FrameError(
            f"the frame '{frame}' moves with the robot, whose pose is not known at the stamp, "
            f"{abs(newest - stamp):.1f} s {when} the newest odometry; a stamp of zero means now"
        )
    return np.concatenate([history.at(stamp) for history in histories])
