"""Positions as venues give them. A new venue is one file like these, and an entry in VENUES."""

from adlcli.book.venues.binance import BINANCE
from adlcli.book.venues.bitget import BITGET
from adlcli.book.venues.bybit import BYBIT
from adlcli.book.venues.ccxt import CCXT
from adlcli.book.venues.hyperliquid import HYPERLIQUID
from adlcli.book.venues.okx import OKX

VENUES = (CCXT, BINANCE, BYBIT, OKX, BITGET, HYPERLIQUID)
