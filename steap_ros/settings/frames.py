"""The names of frames."""

from pydantic import Field

from steap_ros.files import Model


class FrameSettings(Model):
    map: str = Field(default="map", min_length=1, description="The map's frame")
    odom: str = Field(default="odom", min_length=1, description="The odometry's frame")
    prefix: str = Field(
        default="auto",
        description="Goes before every frame but the map's. auto: the namespace and /",
    )

    def within(self, namespace: str) -> "FrameSettings":
        """As a node in that ROS namespace uses them: `prefix` is settled, and `odom` has it."""
        prefix = f"{namespace.strip('/')}/".lstrip("/") if self.prefix == "auto" else self.prefix
        settled = self.model_copy(update={"prefix": prefix})
        return settled.model_copy(update={"odom": settled.prefixed(self.odom)})

    def prefixed(self, frame: str) -> str:
        """A link's or another frame's name in messages."""
        return frame if frame == self.map else self.prefix + self.bare(frame)

    def bare(self, frame: str) -> str:
        """A frame's name in the URDF, whether or not it came with the prefix."""
        return frame.removeprefix(self.prefix)
