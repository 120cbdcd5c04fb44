"""Seeded, simulated books built to trouble a solver. The tests run a few of each kind, and the benchmarks many."""

import numpy as np
import polars as pl

from adlcli.core.book import Book, Scenarios

KINDS = (
    "plain",
    "wide-equity",
    "wide-prices",
    "duplicates",
    "perfectly-correlated",
    "no-risk",
    "sole-holder",
    "one-scenario",
    "200-coins",
    "ties",
    "tiny-targets",
    "hedged-funds",
)


def hard_book(kind: str, seed: int, most_accounts: int = 400) -> Book:
    """Every kind has long and short targets, some at zero and at capacity, and often weighted scenarios."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    accounts = int(random.integers(2, most_accounts))
    coins = 200 if kind == "200-coins" else int(random.integers(1, 13))
    scenarios = 1 if kind == "one-scenario" else int(random.choice([4, 16, 64, 128]))
    price = 10 ** random.uniform(*((-6, 5) if kind == "wide-prices" else (0, 3)), coins)
    equity = 10 ** random.uniform(*((-3, 9) if kind == "wide-equity" else (1, 6)), accounts)

    held = random.random((accounts, coins)) < random.beta(0.5, 3, (accounts, 1))
    held[np.arange(accounts), random.integers(coins, size=accounts)] = True
    held[random.integers(accounts, size=coins), np.arange(coins)] = True
    if kind == "sole-holder":
        alone = random.random(coins) < 0.6
        held[:, alone] = (np.arange(accounts) == 0)[:, None]
    dollars = held * random.lognormal(0, 1.5, held.shape) * random.choice([-1, 1], held.shape, p=[0.6, 0.4])
    leverage = random.uniform(0.01, 0.1, accounts) if kind == "no-risk" else random.lognormal(1.5, 1, accounts)
    dollars *= (equity * leverage / np.abs(dollars).sum(axis=1).clip(1e-300))[:, None]
    if kind == "wide-equity":  # an account about to fail: a large position on next to nothing
        equity[::7] = 10 ** random.uniform(-3, 0, len(equity[::7]))
    if kind == "hedged-funds":  # Longs cancel shorts almost to the dollar, so most closes add risk.
        hedged = (random.random(accounts) < 0.8) & (dollars > 0).any(axis=1) & (dollars < 0).any(axis=1)
        longs, shorts = np.maximum(dollars[hedged], 0), np.minimum(dollars[hedged], 0)
        ratio = -shorts.sum(axis=1) / longs.sum(axis=1) * random.lognormal(0, 0.01, hedged.sum())
        dollars[hedged] = 5 * (shorts + longs * ratio[:, None])
    if kind == "duplicates":
        original = random.integers(max(accounts // 10, 1), size=accounts)
        dollars, equity = dollars[original], equity[original]

    common = 1.0 if kind == "perfectly-correlated" else random.uniform(0, 0.95)
    shocks = common * random.standard_normal((scenarios, 1))
    shocks = shocks + np.sqrt(1 - common**2) * random.standard_normal((scenarios, coins))
    returns = np.expm1(shocks * (0.3 if common == 1 and seed % 2 else random.uniform(0.05, 0.5, coins)))
    if kind == "hedged-funds":
        returns = np.expm1(0.3 * shocks[:, :1] + 0.02 * random.standard_normal((scenarios, coins)))
    if kind == "ties":
        price, equity = np.ones(coins), random.integers(1, 4, accounts).astype(float)
        dollars, returns = np.sign(dollars) * random.integers(1, 5, held.shape) * 4, np.round(returns * 4) / 4
    if kind == "no-risk" and seed % 2:
        returns[:] = 0
    weights = random.dirichlet(np.ones(scenarios)) if seed % 3 == 0 else np.full(scenarios, 1 / scenarios)

    size = dollars / price
    side = np.where(random.random(coins) < 0.3, 1, -1)
    side = np.where((size * side > 0).any(axis=0), side, -side)
    share = random.uniform(0.001, 0.999, coins)
    extreme = random.choice([1.0, 1e-6, 1 - 1e-6] + ([] if kind == "200-coins" else [0.0]), coins)
    share = np.where((random.random(coins) < 0.25) & (np.arange(coins) > 0), extreme, share)
    if kind == "tiny-targets":  # Over twelve orders of magnitude: all the coins alike, or each its own.
        share = random.uniform(0.1, 1, coins) * 10 ** random.uniform(-12, 0, coins if seed % 2 else 1)
    holder, coin = np.nonzero(size)
    names = pl.Series([f"simulated-{number}" for number in range(accounts)])
    return Book(
        accounts=names,
        users=names,
        equity=equity,
        holder=holder,
        coin=coin,
        size=size[holder, coin],
        entry_price=price[coin] * random.lognormal(0, 0.1, len(coin)),
        coins=tuple(f"C{number}" for number in range(coins)),
        price=price,
        target=side * share * np.maximum(size * side, 0).sum(axis=0) + 0.0,
        lot_size=np.full(coins, np.nan),
        scenarios=Scenarios(returns, weights),
        simulated=True,
    )
