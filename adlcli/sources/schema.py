"""The input tables under their earlier import path, for programs that use it. They are defined in formats.schema."""

from adlcli.formats.schema import SCHEMAS, conform

__all__ = ["SCHEMAS", "conform"]
