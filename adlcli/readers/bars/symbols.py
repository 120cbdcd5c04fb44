"""A coin under the names that exchanges, data sites and people's file names give it."""

import re
from collections.abc import Collection, Sequence
from pathlib import PurePath

_DOLLARS = "USDT|USDC|FDUSD|USD"
_QUOTE = re.compile(
    rf"(?<=.)(?:[-_/ ]?(?:{_DOLLARS})(?::(?:{_DOLLARS}))?|[-_/ ][BT]USD)?(?:[-_. ]?PERP(?:ETUAL)?|[-_]SWAP)?$"
    rf"|(?<=.)[-_/ ]?(?:{_DOLLARS})(?:[-_:.]?(?:P|USDT|USDC)|_UMCBL)$"
)
_VENUE = re.compile(r"^(?:[A-Z]{1,12}|hyperliquid):(?!USD)|^P[FI]_")  # BINANCE:BTCUSDT, and Kraken's PF_XBTUSD
_YAHOO_ID = re.compile(r"(?<=[A-Z])\d{4,5}(?=-USD$)")  # tells a ticker from its namesakes, as in SUI20947-USD
_MULTIPLE = re.compile(r"^(?:k(?=[A-Z0-9]{2})|1000+(?=[A-Za-z])|1M(?=[A-Z]{5}))")  # kPEPE and 1000PEPE are 1,000 PEPE
_ENDING_IN_USD = frozenset({"AUSD", "BUSD", "CRVUSD", "FDUSD", "GUSD", "LUSD", "PYUSD", "RLUSD", "SUSD", "TUSD"})
_KRAKEN = {"XBT": "BTC", "XXBTZ": "BTC", "XDG": "DOGE", "XETHZ": "ETH", "XXRPZ": "XRP", "XLTCZ": "LTC"}

# Investing.com, CoinMarketCap and CoinGecko name a file for the coin's full name.
_FULL_NAMES = {
    "bitcoin cash": "BCH", "bitcoin sv": "BSV", "bitcoin gold": "BTG", "wrapped bitcoin": "WBTC", "bitcoin": "BTC",
    "ethereum classic": "ETC", "ethereum name service": "ENS", "ethereum": "ETH", "solana": "SOL", "ripple": "XRP",
    "dogecoin": "DOGE", "cardano": "ADA", "litecoin": "LTC", "avalanche": "AVAX", "chainlink": "LINK",
    "polkadot": "DOT", "toncoin": "TON", "tron": "TRX", "stellar": "XLM", "monero": "XMR", "uniswap": "UNI",
    "binancecoin": "BNB", "shiba inu": "SHIB", "arbitrum": "ARB", "aptos": "APT",
}  # fmt: skip
WELL_KNOWN = frozenset({*_FULL_NAMES.values(), "XBT", "HYPE", "SUI", "PEPE", "AAVE"})
_OTHER_QUOTES = "EUR|GBP|JPY|KRW|CAD|AUD|CHF|TRY|BRL|INR|BTC|XBT|ETH|BNB"
_DOLLAR_PAIR = re.compile(
    rf"(?<![A-Z0-9])(?P<base>[A-Z0-9]+?)(?:(?P<glued>{_DOLLARS})|[-_ ](?:{_DOLLARS}|PERP))(?:PERP)?(?![A-Z0-9])",
    re.IGNORECASE,
)
_OTHER_PAIR = re.compile(rf"(?<![A-Za-z0-9])(?P<base>[A-Za-z0-9]{{2,}}?)[-_]?(?P<quote>{_OTHER_QUOTES})(?![A-Z])", re.I)
_OTHER_SYMBOL = re.compile(rf"(?P<base>\w+?)(?P<parted>[-/])?(?P<quote>{_OTHER_QUOTES})(?::\w+|-SWAP|-PERP)?")
_BEFORE_A_LENGTH = re.compile(r"(?:^|[-_])([a-z]{2,8})[-_]\d{1,2}[mhd](?![a-z])")
_NUMBER = re.compile(r"\d+(?:[MHDWY]|MIN|MO|HR?|T\d+Z?)?|[MHDWQV]\d+", re.IGNORECASE)
_TICKER = re.compile(r"k?[A-Z0-9]{1,14}")
_FILE_ENDINGS = re.compile(r"(?:\.(?:[A-Za-z][A-Za-z0-9]{1,6}))+$")
# The words of a file's name that describe any table of prices, or its source.
_PLAIN_WORDS = frozenset(
    """USD USDC USDT PERP PERPS SPOT FUTURES OHLC OHLCV OHLCVT HL UTC GMT LOCAL CANDLE CANDLES KLINE KLINES BAR BARS
    DATA PRICE PRICES CLOSE CLOSES HISTORY HISTORICAL HIST HOURLY DAILY MAX ALL EXPORT DOWNLOAD MY IN OF THE NEW OLD
    FINAL COPY TEST SAMPLE SHEET CSV COIN COINS CRYPTO MARKET CHART YAHOO BINANCE BYBIT OKX KRAKEN COINBASE BITSTAMP
    BITFINEX GEMINI KUCOIN HYPERLIQUID COINGECKO COINMARKETCAP INVESTING COM RESULT LIST""".split()  # noqa: SIM905
)


def without_quote(symbol: str) -> str:
    """Turn SOL-PERP, SOLUSDT, sol_usd or BINANCE:SOLUSDT.P into SOL. A pair that is not in dollars stays."""
    name = _YAHOO_ID.sub("", _VENUE.sub("", symbol)).upper()
    return name if name in _ENDING_IN_USD else _QUOTE.sub("", name, count=1)


def other_quote(symbol: str) -> str | None:
    """Find what a pair is priced in, if not in dollars: BTC in ETH/BTC:BTC or ETHBTC, and nothing in WBTC."""
    pair = _OTHER_SYMBOL.fullmatch(symbol.upper())
    return pair["quote"] if pair and (pair["parted"] or pair["base"] in WELL_KNOWN) else None


def underlying(symbol: str) -> str:
    """Give one name to symbols whose prices move alike: kPEPE, 1000PEPEUSDT and pepe-usd are all PEPE."""
    name = without_quote(_MULTIPLE.sub("", _VENUE.sub("", symbol)))
    return _KRAKEN.get(name) or _FULL_NAMES.get(name.lower()) or name


def multiple_of(symbol: str) -> str:
    """Say how many of the underlying coin the symbol's price is for."""
    found = _MULTIPLE.match(_VENUE.sub("", symbol))
    return {"k": "1000", "1M": "1000000"}.get(found[0], found[0]) if found else "1"


def symbols_by_coin(symbols: Sequence[str], coins: Sequence[str]) -> dict[str, list[str]]:
    """Map each coin that any of the symbols stands for to those that are spelled most like it."""
    found: dict[str, list[str]] = {}
    for key in (str, str.upper, without_quote, underlying):
        by_key: dict[str, list[str]] = {}
        for symbol in symbols:
            by_key.setdefault(key(symbol), []).append(symbol)
        found = {coin: by_key[key(coin)] for coin in coins if coin not in found and key(coin) in by_key} | found
    return {coin: found[coin] for coin in coins if coin in found}


def _stem(file: PurePath) -> str:
    return _FILE_ENDINGS.sub("", file.name)


def _words(file: PurePath) -> list[str]:
    """List the words of a file's name, but for dates, lengths of bars and those of any table of prices."""
    words = re.split(r"[\W_]+", _YAHOO_ID.sub("", _stem(file)))
    return [word for word in words if word and word.upper() not in _PLAIN_WORDS and not _NUMBER.fullmatch(word)]


def pair_in_name(file: PurePath, coins: Collection[str] = ()) -> str | None:
    """Find BTC in BTC-USD.csv, BTCUSDT in Binance_BTCUSDT_1h.csv, and ETH/BTC, which is no coin, in ETHBTC.csv."""
    stem = _stem(file)
    if stem in coins:
        return stem
    for pair in _DOLLAR_PAIR.finditer(_YAHOO_ID.sub("", stem)):
        base = pair["base"] if _TICKER.fullmatch(pair["base"]) else pair["base"].upper()
        if _is_ticker(base, coins) and (pair["glued"] or base.lower() not in _FULL_NAMES):
            return base + (pair["glued"] or "").upper()
    for pair in _OTHER_PAIR.finditer(stem):
        base = pair["base"].upper()
        if base in WELL_KNOWN or underlying(base) in map(underlying, coins):
            return f"{base}/{pair['quote'].upper()}"
    return None


def _is_ticker(word: str, coins: Collection[str]) -> bool:
    return word in coins or (word not in _PLAIN_WORDS and bool(_TICKER.fullmatch(word)) and not _NUMBER.fullmatch(word))


def symbols_in_name(file: PurePath, coins: Collection[str] = ()) -> list[str]:
    """List the symbols that a file's name could stand for, by its surest sign. `coins` are those wanted."""
    sure = pair_in_name(file, coins) or _FULL_NAMES.get(" ".join(_words(file)).lower())
    if sure:
        return [sure]
    known = WELL_KNOWN | set(map(underlying, coins))
    words = [word for word in _words(file) if word.lower() not in _FULL_NAMES]  # Bitcoin Diamond is not Bitcoin
    signs = (
        [word for word in words if len(word) > 1 and underlying(word) in known],
        [word for word in words if _TICKER.fullmatch(word)],
        [word for word in _BEFORE_A_LENGTH.findall(_stem(file)) if word.upper() not in _PLAIN_WORDS],
        _symbol_of_folder(file.parent, coins, known),
    )
    surest = next(filter(None, signs), [])
    return sorted({word if _TICKER.fullmatch(word) else word.upper() for word in surest})


def _symbol_of_folder(folder: PurePath, coins: Collection[str], known: Collection[str]) -> list[str]:
    """People's folders have all sorts of names, so where the coins are known, only a coin's name counts."""
    name = folder.name
    is_symbol = underlying(name) in known or (not coins and _is_ticker(name, coins))
    return [name] if is_symbol and name.upper() not in _PLAIN_WORDS else []


def unexplained_words(file: PurePath, coins: Collection[str]) -> list[str]:
    """List the words of a file's name that could be the name of some other coin, as Baby is in Baby Doge.csv."""
    words = _words(file)
    if _stem(file) in coins or " ".join(words).lower() in _FULL_NAMES:
        return []
    symbols = set(map(underlying, symbols_in_name(file, coins)))
    return [word for word in words if len(word) > 1 and underlying(word) not in symbols]
