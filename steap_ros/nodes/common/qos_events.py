"""QoS event callbacks that leave out rclpy's default handlers.

Those handlers only warn of incompatible QoS, which `ConnectionDiagnostics` reports anyway, and each
of them would slow down every spin of the executor.
"""

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ModuleNotFoundError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks


def no_publisher_events() -> PublisherEventCallbacks:
    """The `event_callbacks` of a publisher that handles no events."""
    return PublisherEventCallbacks(use_default_callbacks=False)


def no_subscription_events() -> SubscriptionEventCallbacks:
    """The `event_callbacks` of a subscription that handles no events."""
    return SubscriptionEventCallbacks(use_default_callbacks=False)
