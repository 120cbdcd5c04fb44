"""An earlier name, until its last importers have moved on."""

from adlcli.policies.methods.queues import QUEUES, Queue

__all__ = ["QUEUES", "Queue"]
