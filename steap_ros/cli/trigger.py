"""`steap cancel`, `steap stop` and `steap release`: each calls one service of a running graph."""

from argparse import Namespace

from steap_ros.errors import TaskError
from steap_ros.nodes.standalone.interfaces import require_ros

_SERVICES = {"cancel": "steap/cancel", "stop": "steap/emergency_stop", "release": "steap/release"}


def execute(options: Namespace) -> int:
    """The exit status is 0 only if the node has answered."""
    require_ros()
    from steap_ros.nodes.client.session import open_session

    with open_session(options.namespace, options.timeout) as session:
        try:
            # A second release could undo a stop that someone else has engaged meanwhile.
            message = session.trigger(_SERVICES[options.command], options.command != "release")
        except TaskError as error:
            if options.command != "stop":
                raise
            raise TaskError(error.reason, f"THE STOP IS NOT CONFIRMED: {error}") from None
    print(message)
    return 0
