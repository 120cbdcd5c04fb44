"""Moved to adlcli.formats.importer."""

from adlcli.formats.importer import *  # noqa: F403
