"""The slow things that happen once: `python -m steap_ros.cli.prepare`, which scripts/setup runs."""

import sys
import threading

from steap_ros.nodes.interfaces import link_into_environment
from steap_ros.process import exit_status


def compile_kernels() -> None:
    """Compile all kernels, or load them. Says so if that takes a while."""
    from steap_ros.localization.warm_up import warm_up as warm_up_localization
    from steap_ros.planning.warm_up import warm_up as warm_up_planning
    from steap_ros.robot.loading import load_robot

    notice = threading.Timer(
        2.0, print, ["Compiling the kernels, once. It takes about a minute."], {"file": sys.stderr}
    )
    notice.daemon = True
    notice.start()
    robot = load_robot("planar2")
    warm_up_planning(robot)
    warm_up_localization(robot)
    notice.cancel()


def _prepare() -> int:
    link_into_environment()
    compile_kernels()
    return 0


if __name__ == "__main__":
    sys.exit(exit_status(_prepare))
