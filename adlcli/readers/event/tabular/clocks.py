"""These have moved to `adlcli.tables`."""

from adlcli.tables.clocks import with_one_time as with_one_time
from adlcli.tables.zones import refuse_local_times as refuse_local_times
