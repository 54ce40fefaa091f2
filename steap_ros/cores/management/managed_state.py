"""A core's lifecycle state and its present settings, which both outlast a restart."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from steap_ros.errors import InputError
from steap_ros.messages.node_state import LifecycleState, NodeState
from steap_ros.settings import Settings


class ManagedState:
    """The `own` state of one core, and the `settings` that result from all cores' changes.

    A core changes only the section that has its name, and follows the others for theirs.
    """

    def __init__(self, name: str, launched: Settings, autostart: bool) -> None:
        state = LifecycleState.ACTIVE if autostart else LifecycleState.UNCONFIGURED
        self.own = NodeState(name, state)
        self.settings = launched
        self._launched = launched
        self._autostart = autostart
        self._changes_of_others: dict[str, Mapping[str, float]] = {}

    def enter(self, state: LifecycleState) -> None:
        is_deactivation = self.own.is_active and state is not LifecycleState.ACTIVE
        deactivations = self.own.deactivations + is_deactivation
        self.own = replace(self.own, state=state, deactivations=deactivations)

    def checked(self, changes: Mapping[str, Any]) -> dict[str, float]:
        """The changes with the types of their settings. Raises `InputError` if one is refused."""
        settings = self._settings_with(self.own.node, {**self.own.changes, **changes})
        values = settings.to_parameters(self.own.node)
        return {name: values[name] for name in changes}

    def change(self, changes: Mapping[str, Any]) -> None:
        """Change settings of this core. If one is refused, this raises `InputError`."""
        self.own = replace(self.own, changes={**self.own.changes, **self.checked(changes)})
        self.settings = self._settings_with(self.own.node, self.own.changes)

    def follow(self, other: NodeState) -> bool:
        """Take another core's changes, and return whether the `settings` are different now."""
        before = self.settings
        self.settings = self._settings_with(other.node, other.changes)
        self._changes_of_others[other.node] = other.changes
        return self.settings != before

    def to_bytes(self) -> bytes:
        saved = {"launch": self._launch, "state": self.own.state, "changes": self.own.changes}
        return json.dumps(saved).encode()

    def restore(self, content: bytes) -> None:
        """Go on from `to_bytes`, unless that came from a core that was launched differently.

        A restart is the only way out of the finalized state, and leads to the unconfigured one.
        So does content that cannot be read, since it may have said that the core was inactive.
        """
        try:
            saved = json.loads(content)
            if saved["launch"] != self._launch:
                return
            state = LifecycleState(saved["state"])
            self.change(saved["changes"])
        except (ValueError, KeyError, TypeError):
            state = LifecycleState.UNCONFIGURED
        if state is LifecycleState.FINALIZED:
            state = LifecycleState.UNCONFIGURED
        self.own = replace(self.own, state=state)

    @property
    def _launch(self) -> dict[str, Any]:
        return self._launched.to_parameters(self.own.node) | {"autostart": self._autostart}

    def _settings_with(self, node: str, changes: Mapping[str, Any]) -> Settings:
        """The settings if these were all the changes of one core."""
        for name in changes:
            section = name.partition(".")[0]
            if section != node and name in Settings.live_names():
                raise InputError(f"{name} belongs to the {section} node, so set it there")
        by_node = self._changes_of_others | {self.own.node: self.own.changes, node: changes}
        return self._launched.with_changes(
            {name: value for one in by_node.values() for name, value in one.items()}
        )
