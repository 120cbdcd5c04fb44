import bz2
import gzip
import json
import lzma
from itertools import product
from pathlib import Path

import polars as pl
import pytest

import adlcli
from tests.support import layouts
from tests.support.running import DATE, stored_files
from tests.support.tapes import Tape
from tests.support.truths import assert_same_books

COMPRESSORS = {"gz": gzip.compress, "xz": lzma.compress, "bz2": bz2.compress, "lz4": layouts.lz4_frame}


def save(files, folder="raw"):
    for name, content in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(content)
    return folder


def each(ending):
    return lambda files: {f"{name}.{ending}": COMPRESSORS[ending](content) for name, content in files.items()}


def with_reservoirs_fills(files):
    names = {"px": "price", "sz": "size", "time": "timestamp", "dir": "direction", "tid": "trade_id"}
    rows = []
    for name in ("20_fills.json", "21_fills.json"):
        for line in files.pop(name).splitlines():
            for user, fill in json.loads(line)["events"]:
                forced = fill.get("liquidation", {})
                row = {new: fill[old] for old, new in names.items()} | {"coin": fill["coin"], "fee": fill["fee"]}
                row |= {"address": user, "side": {"B": "buy", "A": "sell"}[fill["side"]], "dex": "hyperliquid"}
                row |= {"liquidation_mark_px": forced.get("markPx"), "liquidation_method": forced.get("method")}
                rows.append(row | {"start_position": fill["startPosition"]})
    decimals = pl.col("price", "size", "fee", "start_position", "liquidation_mark_px").cast(pl.Decimal(20, 10))
    table = pl.DataFrame(rows, infer_schema_length=None).with_columns(decimals, pl.from_epoch("timestamp", "ms"))
    return files | {"date=2025-10-10/fills.parquet": layouts.parquet(table)}


FORMS = {
    **{ending: each(ending) for ending in COMPRESSORS},
    "zip": lambda files: {"all.zip": layouts.zipped(files)},
    "tar.gz": lambda files: {"all.tar.gz": layouts.packed(files, "w:gz")},
    "split tar.xz": lambda files: layouts.in_parts("all.tar.xz", layouts.packed(files)),
    "split lz4": lambda files: files | layouts.in_parts("21.lz4", layouts.lz4_frame(files.pop("21_fills.json"))),
    "renamed": lambda files: {
        name if "_1760" in name else f"{9 - n}/data": files[name] for n, name in enumerate(files)
    },
    "reservoir": with_reservoirs_fills,
}


@pytest.fixture
def files(simulated_files):
    return {path.name: path.read_bytes() for path in sorted(simulated_files.iterdir()) if path.is_file()}


@pytest.mark.parametrize("form", FORMS)
def test_every_packing_gives_the_same_books(files, simulated_workspace, form):
    del files["SIMULATED.json"]
    fetched = adlcli.fetch(DATE, from_dir=save(FORMS[form](files)))
    adlcli.calibrate("all")
    assert fetched.simulated
    assert_same_books(fetched.folder, simulated_workspace / DATE)


@pytest.mark.parametrize(
    ("form", "damage"),
    # Parquet has no checksum, so a changed value in it is still a value.
    [*product(["plain", *COMPRESSORS, "zip", "tar.gz", "split tar.xz"], ["cut", "zeroed"]), ("reservoir", "cut")],
)
def test_a_damaged_file_is_refused_by_name_and_what_was_stored_stays(adl, event, files, form, damage):
    before, packed = stored_files(event), FORMS.get(form, dict)(files)
    name = max(packed, key=lambda name: ("21_fills" in name or "fills.parquet" in name, len(packed[name])))
    content, middle = packed[name], len(packed[name]) // 2
    packed[name] = content[:middle] + (b"" if damage == "cut" else b"\0" * 300 + content[middle + 300 :])
    assert Path(name).name.split(".part")[0] in adl("fetch", "--date", DATE, "--from", save(packed), code=2).err
    assert stored_files(event) == before


def test_a_missing_part_is_named(adl, files):
    parts = FORMS["split tar.xz"](files)
    del parts["all.tar.xz.part-ab"]
    assert (
        "the part before all.tar.xz.part-ac is missing"
        in adl("fetch", "--date", DATE, "--from", save(parts), code=2).err
    )


@pytest.mark.parametrize("pack", [layouts.packed, layouts.zipped])
def test_an_archive_member_cannot_write_outside_the_workspace(adl, files, tmp_path, pack):
    members = {f"../../{name}": content for name, content in files.items()} | {str(tmp_path / "notes.txt"): b"x"}
    adl("fetch", "--date", DATE, "--from", save({"all": pack(members)}, "a/b/raw"), "--data-dir", "a/b/data")
    assert all(name.startswith(("a/b/data/", "a/b/raw/all")) for name in stored_files(tmp_path))
    assert not list(tmp_path.rglob("*_fills.json"))


def test_simulated_data_never_replaces_a_real_event(adl, simulated_files):
    before = stored_files(Tape().rebuilt().fetched.folder)
    assert "real event" in adl("fetch", "--date", DATE, "--from", simulated_files, code=2).err
    assert "SIMULATED" in adl("replay", "--demo", "--accounts", 200, "--wave", "tau1").out.upper()
    assert stored_files(Path("data", DATE)) == before
    assert not adl("waves", "--json").json["simulated"]
