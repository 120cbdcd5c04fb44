"""The words, in lower case, in which tables give a side, a flag, a margin mode or a currency."""

import re

SIDES = dict.fromkeys(["long", "l", "buy", "b", "bid", "1", "+1"], 1.0) | dict.fromkeys(
    ["short", "s", "sell", "a", "ask", "-1"], -1.0
)
LONGS = {"long", "buy", "bid", "l", "kauf", "achat", "compra", "largo", "多", "多头", "做多", "買", "лонг", "롱"}
SHORTS = {"short", "sell", "ask", "s", "verkauf", "vente", "venta", "corto", "空", "空头", "做空", "売", "шорт", "숏"}
ONE_WAY = {"both", "net", "oneway", "one-way", "one_way", "merged"}  # These leave the side to the size's sign.
BOOLEANS = dict.fromkeys(["true", "t", "yes", "y", "1", "1.0"], 1.0) | dict.fromkeys(
    ["false", "f", "no", "n", "0", "0.0"], 0.0
)
MARGIN_MODE_COLUMNS = ("leverage_type", "is_isolated", "is_cross")
DOLLARS = re.compile(r"\w*usd\w*|dai|bnfcr|\$")
