"""How a ranking reads."""

import polars as pl

from adlcli.core.text import counted, dollars, percent
from adlcli.display.text_table import TextTable
from adlcli.display.views.parts import Parts, number
from adlcli.settlement.ranking import MOST_LIGHTS, Nearness, Ranking

MOST_POSITIONS = 24
FIRST_OF_EACH_SIDE = 3


def ranking(result: Ranking) -> Parts:
    if result.positions.is_empty():
        yield f"{result.account or 'The book'} holds no position, so nothing of it can be closed."
    elif result.account is None:
        yield from _whole_book(result)
    else:
        yield from _one_account(result)
    if result.path:
        yield from ("", f"Wrote {result.path}")


def _lights(count: int) -> str:
    return f"{count} {'*' * count}"


def _whole_book(result: Ranking) -> Parts:
    positions, title = result.positions, f"Who {result.method} closes first"
    if positions.height > MOST_POSITIONS:
        place_in_side = pl.int_range(pl.len()).over("coin", "side")
        positions = positions.filter(place_in_side < FIRST_OF_EACH_SIDE).head(MOST_POSITIONS)
        where = "the file has" if result.path else "--out FILE saves"
        title += f", in the largest coins; {where} all {result.positions.height:,}"
    rows = [
        [coin, side, account, number(score, ",.4g"), percent(percentile), _lights(lights)]
        for account, coin, side, score, percentile, lights in positions.iter_rows()
    ]
    yield TextTable(title, ["Coin", "Side", "Account", "Score", "Percentile", "Lights"], rows, (0, 1, 2, 5))
    yield (
        f"Score is the {result.score_name}. Percentile is the share of that side's size at or ahead of the position. "
        f"The first fifth has {MOST_LIGHTS} lights, and the last has 1."
    )


def _one_account(result: Ranking) -> Parts:
    yield _answer(result.method, result.nearness[0], is_only_one=len(result.nearness) == 1)
    several_accounts = len({near.account for near in result.nearness}) > 1
    rows = [
        [
            *([near.account] if several_accounts else []),
            near.coin,
            near.side,
            _lights(near.lights),
            f"{near.place:,} of {near.queue_length:,}",
            dollars(near.reached_after_notional),
            percent(near.reached_after_share),
        ]
        for near in result.nearness
    ]
    text = [*(["Account"] if several_accounts else []), "Coin", "Side", "Lights"]
    headers = [*text, "Place", "Reached after", "Of the side"]
    yield TextTable("Its positions, the nearest first", headers, rows, tuple(range(len(text))))
    yield (
        "Reached after is what a wave in that coin alone closes of others before it takes from this position. "
        "Lights count the position's own size too, so a large one can be first with few lights."
    )


def _answer(method: str, near: Nearness, *, is_only_one: bool) -> str:
    position = f"the {near.coin} {near.side} of account {near.account}"
    subject = position if is_only_one else f"the nearest to being closed is {position}. It"
    if near.reached_after == 0:
        reach = f"it is first in line: any wave that closes {near.coin} {near.side}s takes from it"
    else:
        size = f"{number(near.reached_after, ',.6g')} {near.coin} ({dollars(near.reached_after_notional)})"
        reach = f"a wave takes from it once it has closed {size} of other {near.side}s"
    return f"Under {method}, {subject} has {counted(near.lights, 'light')} of {MOST_LIGHTS}, and {reach}."


VIEWS = {"Ranking": ranking}
