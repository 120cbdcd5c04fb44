"""The tables that only the report has, on the settings and the files that made it."""

from collections.abc import Mapping
from typing import Any

from adlcli.display.text_table import TextTable

MOST_FILES = 40
DIGEST_CHARACTERS = 12


def config_table(config: Mapping[str, Any]) -> TextTable:
    settings = [
        [section, ", ".join(f"{key} = {value}" for key, value in values.items())]
        for section, values in config.items()
        if isinstance(values, dict)
    ]
    return TextTable(f"Config: {config['name']}", ["Section", "Settings"], settings, (0, 1))


def input_tables(manifest: Mapping[str, Any]) -> list[TextTable]:
    tables = [
        [name, entry["source"], f"{entry['rows']:,}", entry["sha256"][:DIGEST_CHARACTERS]]
        for name, entry in manifest["tables"].items()
    ]
    largest = sorted(manifest["files"], key=lambda file: -file["bytes"])[:MOST_FILES]
    files = [[file["name"], f"{file['bytes']:,}", file["sha256"][:DIGEST_CHARACTERS]] for file in largest]
    title = "Files read"
    if len(files) < len(manifest["files"]):
        title += f": the largest {len(files)} of {len(manifest['files']):,}"
    return [
        TextTable("Input tables", ["Table", "Source", "Rows", "SHA-256"], tables, (0, 1)),
        TextTable(title, ["File", "Bytes", "SHA-256"], files),
    ]
