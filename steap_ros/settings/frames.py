"""Settings that name the tf frames."""

from pydantic import Field

from steap_ros.files import Schema


class FrameSettings(Schema):
    map: str = Field(default="map", min_length=1, description="Name of the map frame")
    odom: str = Field(default="odom", min_length=1, description="Name of the odometry frame")
    prefix: str = Field(
        default="auto",
        description="Prefix of every frame except the map frame; "
        "auto uses the namespace and a slash",
    )

    def within(self, namespace: str) -> "FrameSettings":
        """Return a copy for a ROS namespace, with `prefix` resolved and applied to `odom`."""
        prefix = f"{namespace.strip('/')}/".lstrip("/") if self.prefix == "auto" else self.prefix
        settled = self.model_copy(update={"prefix": prefix})
        return settled.model_copy(update={"odom": settled.prefixed(self.odom)})

    def prefixed(self, frame: str) -> str:
        """Return a frame's name as it appears in messages. The map frame has no prefix."""
        return frame if frame == self.map else self.prefix + self.bare(frame)

    def bare(self, frame: str) -> str:
        """Return a frame's name without the prefix, as it appears in the URDF."""
        return frame.removeprefix(self.prefix)
