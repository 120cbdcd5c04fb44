"""The tape is the largest thing in memory, so its arrays are views of the stored table and not copies."""

import numpy as np
import polars as pl

from adlcli.core.config import load_config
from adlcli.reconstruction.close_outs import bankrupt_legs
from adlcli.reconstruction.exchange import Exchange
from adlcli.workspace.event import Event
from adlcli.workspace.waves import read_inputs


def test_a_tape_stored_in_pieces_is_held_once(event, monkeypatch):
    path = event / "inputs" / "fills.parquet"
    stored = pl.read_parquet(path.read_bytes())
    stored.write_parquet(path, row_group_size=500)
    monkeypatch.setattr(Event, "edited", lambda self: [])  # an edited table is sorted, which joins its pieces anyway
    assert Event(event).scan("fills").collect().n_chunks() > 1

    inputs = read_inputs(Event(event))
    fills = inputs["fills"]
    tape = Exchange(inputs, bankrupt_legs(fills)["row"], load_config().reconstruct).fills

    assert fills.equals(stored)
    for values, column in ((tape.time, "time"), (tape.price, "price"), (tape.size, "size"), (tape.fee, "fee")):
        assert np.shares_memory(values, fills[column].to_numpy()), column
        assert not values.flags.writeable, column
