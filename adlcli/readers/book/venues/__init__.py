"""Positions as venues give them. A new venue is one file like these, and an entry in VENUES."""

from adlcli.readers.book.venues.binance import BINANCE
from adlcli.readers.book.venues.bitget import BITGET
from adlcli.readers.book.venues.bybit import BYBIT
from adlcli.readers.book.venues.ccxt import CCXT
from adlcli.readers.book.venues.hyperliquid import HYPERLIQUID
from adlcli.readers.book.venues.okx import OKX

VENUES = (CCXT, BINANCE, BYBIT, OKX, BITGET, HYPERLIQUID)
