"""The standby's entry point. The interfaces have to be loaded before its code is imported."""

import signal

from steap_ros.nodes.standalone.interfaces import ensure_interfaces
from steap_ros.process import SHUTDOWN_SIGNALS, import_and_freeze_gc

if __name__ == "__main__":
    for number in SHUTDOWN_SIGNALS:  # It has to outlive its node.
        signal.signal(number, signal.SIG_IGN)
    ensure_interfaces()
    import_and_freeze_gc("steap_ros.nodes.hardware.standby_process").watch()
