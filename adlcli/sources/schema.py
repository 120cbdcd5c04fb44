"""Moved to adlcli.formats.schema."""

from adlcli.formats.schema import *  # noqa: F403
