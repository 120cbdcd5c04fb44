"""Seeded, invented cross-margin books."""

import numpy as np

import adlcli

FEW = adlcli.load_config(overrides=["evaluate.sets=4", "evaluate.scenarios=64", "solve.scenarios=64"])


def cross_margin_book(seed, accounts=12, coins=3):
    """Longs and shorts, a target on either side, and two accounts a user."""
    random = np.random.default_rng(seed)
    price = random.lognormal(3, 1, coins)
    held = random.random((accounts, coins)) < 0.6
    held[np.arange(accounts), np.arange(accounts) % coins] = True
    size = held * random.lognormal(8, 1, held.shape) / price * random.choice([-1, -1, 1], held.shape)
    holder, coin = np.nonzero(held)
    side = np.sign(size.sum(axis=0))
    target = np.where(size * side > 0, size, 0).sum(axis=0) * random.uniform(0.1, 0.7, coins)
    names = [f"simulated-{number}" for number in range(accounts)]
    positions = {
        "account": [names[each] for each in holder],
        "coin": [f"C{each}" for each in coin],
        "size": size[held],
        "price": price[coin],
        "entry_price": price[coin] * random.lognormal(0, 0.1, len(coin)),
    }
    owners = {
        "account": names,
        "user": [f"user-{number // 2}" for number in range(accounts)],
        "equity": abs(size) @ price / random.uniform(2, 20, accounts),
    }
    targets = {f"C{each}": target[each] for each in range(coins)}
    return adlcli.make_book(positions, owners, covariance=0.6 + 0.3 * np.eye(coins), targets=targets)
