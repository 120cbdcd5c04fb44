"""The simulated evening, block by block."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from adlcli.core import progress
from adlcli.core.arrays import Floats, Ints
from adlcli.readers.event.schema import HOUR_MS, MINUTE_MS
from adlcli.simulator import deleveraging, exports
from adlcli.simulator.books import LIQUIDATOR, MAKER, NOBODY, Books
from adlcli.simulator.market import CLOSES_MS, CRASH_MS, MARK_EVERY_MS, OPENS_MS, SNAPSHOT_MS, make_market, significant
from adlcli.simulator.recorder import Recorder
from adlcli.simulator.transfers import KINDS, WITHDRAWAL_DELAY_MS, Transfers

FIRST_WAVE_MS, LAST_WAVE_MS = 21 * HOUR_MS + 16 * MINUTE_MS + 4_501, 21 * HOUR_MS + 26 * MINUTE_MS + 52_501
FUNDING_MS = 21 * HOUR_MS + 1
TAKEOVER_LEAD_MS = 400
LATE_OPENING_MS = CRASH_MS + 3


class Simulation:
    """One evening with a crash, written to `folder` as the exchange would record it."""

    def __init__(self, folder: Path, day: int, accounts: int, coins: int, seed: int) -> None:
        self.folder, self.day, self.random = folder, day, np.random.default_rng(seed)
        self.market = make_market(coins, self.random)
        self.books = Books(self.market, accounts, self.random)
        self.first_positions = len(self.books.user) - coins  # the traders', before the maker's
        self._plan: deleveraging.WavePlan  # of the coming wave
        self._isolated_victims: list[int] = []  # its positions

    def run(self, fills: int, waves: int) -> int:
        """Write the event, and return its number of perp fills: about `fills`, or what the forced closes take."""
        wave_times = np.linspace(FIRST_WAVE_MS, LAST_WAVE_MS, waves).astype(np.int64) // 10 * 10 + 1
        forced = {time: number for number, time in enumerate(wave_times.tolist())}
        takeovers = {time - TAKEOVER_LEAD_MS: number for time, number in forced.items()}
        spacing = int(np.clip(50 * (CLOSES_MS - OPENS_MS) / fills, 80, 5000)) // 10 * 10
        ordinary = range(OPENS_MS, CLOSES_MS, spacing)
        times = sorted({*ordinary, *forced, *takeovers, SNAPSHOT_MS, FUNDING_MS, LATE_OPENING_MS})
        # Forced closes take about 1.2 fills for each account that trades; ordinary trades are the rest.
        trades = max(fills - 1.2 * self.books.traders, fills / 4) / 2
        with ExitStack() as files, progress.task("Simulating", len(times)) as advance:
            recorder = Recorder(self.folder, self.market, self.books, files)
            transfers = Transfers(self.books, recorder)
            for time in times:
                recorder.time, marks = self.day + time, self.market.marks_at(time)
                if time in takeovers:
                    self._before_wave(takeovers[time], time, recorder, transfers)
                elif time in forced:
                    self._wave(forced[time], recorder, is_last=forced[time] == waves - 1)
                elif time == LATE_OPENING_MS:
                    self._open_doomed_isolated_long(recorder, transfers, marks)
                elif time == FUNDING_MS:
                    transfers.pay_funding(
                        self.market.coins, marks, self.random.normal(1.25e-5, 2e-5, len(marks)).round(8)
                    )
                else:
                    self._trade(self.random.poisson(trades / len(ordinary)), recorder, marks, time > FIRST_WAVE_MS)
                    self._transfer(
                        self.random.poisson(max(trades / 50, 150) / len(ordinary)), time, recorder, transfers
                    )
                if time == SNAPSHOT_MS:
                    self.books.forget_modes_of_closed_positions()
                    exports.write_snapshot(self.folder, self.books, self.market, marks, recorder.block, recorder.time)
                recorder.end_block()
                advance(1)
        exports.write_market_data(self.folder, self.market, self.day)
        return recorder.fill_count

    def _open_doomed_isolated_long(self, recorder: Recorder, transfers: Transfers, marks: Floats) -> None:
        """A newcomer opens an isolated long, whose mode only the first wave shows, beside a cross short.

        No record gives its margin. It is set to run out at the ADL price, the one amount that a tape can recover.
        """
        books, coin = self.books, deleveraging.first_altcoin(self.market)
        price, adl_price = float(marks[coin]), float(self.market.marks_at(FIRST_WAVE_MS - MARK_EVERY_MS)[coin])
        if coin == 0 or price <= adl_price:
            return
        user, lots = books.new_user(), int(500 / price / books.lot[coin]) + 1
        transfers.deposit(user, 5000.0)
        recorder.trade(user, MAKER, 0, -int(500 / marks[0] / books.lot[0]) - 1, float(marks[0]))
        recorder.trade(user, MAKER, coin, lots, price)
        position, margin = books.position(user, coin), lots * books.lot[coin] * (price - adl_price) + 0.001
        books.isolated[position], books.margin[position] = True, margin
        books.wallet[user] -= margin
        self._isolated_victims.append(position)

    def _before_wave(self, number: int, time: int, recorder: Recorder, transfers: Transfers) -> None:
        books, marks = self.books, self.market.marks_at(time)
        previous_marks = self.market.marks_at(time + TAKEOVER_LEAD_MS - MARK_EVERY_MS)
        self._plan = deleveraging.wave_plan(number, self.market, previous_marks, self.random)
        if number > 0:
            self._isolated_victims = deleveraging.isolated_victims(books, self._plan)
        if books.wallet[LIQUIDATOR] < 0:  # the debt that an earlier close-out left
            transfers.deposit(LIQUIDATOR, round(-books.wallet[LIQUIDATOR], 2))
        deleveraging.take_over(books, recorder, self._plan, marks, side=1, spared=self._isolated_victims)
        if len(self._plan.short_coins):
            if books.second_liquidator == NOBODY:
                books.second_liquidator = books.new_user()
            transfers.deposit(books.second_liquidator, round(0.01 - books.wallet[books.second_liquidator], 2))
            deleveraging.take_over(books, recorder, self._plan, marks, side=-1, spared=self._isolated_victims)
        deleveraging.liquidate_bankrupt(books, recorder, marks, self._isolated_victims)

    def _wave(self, number: int, recorder: Recorder, is_last: bool) -> None:
        if number < 3 or is_last:
            closed_out = deleveraging.being_closed_out(self.books, self.books.open_positions(), self._isolated_victims)
            exports.write_own_books(self.folder, f"tau{number + 1}", self.books, self.market, closed_out)
        deleveraging.close_out(self.books, recorder, self._plan, self._isolated_victims)
        self._isolated_victims = []

    def _trader(self, count: int) -> Ints:
        return self.random.integers(LIQUIDATOR + 1, self.books.traders, count)

    def _trade(self, count: int, recorder: Recorder, marks: Floats, in_panic: bool) -> None:
        """Traders adjust a position that they have, or now and then try another coin, mostly against the maker."""
        random, books = self.random, self.books
        # A choice below each of these tries a new coin, closes the position, or flips it.
        new_below, close_below, flip_below = (0.08, 0.13, 0.17) if in_panic else (0.02, 0.025, 0.027)
        positions, choices = random.integers(self.first_positions, size=count), random.random(count)
        new_coins = np.searchsorted(np.cumsum(self.market.popularity), random.random(count) * 0.999999)
        prices = significant(marks * random.normal(1, 2e-4, len(marks))).tolist()
        draws = (positions, choices, new_coins, random.normal(0, 0.12, count), self._trader(count))
        for position, choice, new_coin, change, other in zip(*(draw.tolist() for draw in draws), strict=True):
            user, coin = books.user[position], new_coin if choice < new_below else books.coin[position]
            if books.position(user, coin) in self._isolated_victims:
                continue
            held = books.lots[books.position(user, coin)]
            lots = round(change * (abs(held) or max(books.wallet[user], 0) / prices[coin] / books.lot[coin]))
            if new_below <= choice < close_below:
                lots = -held
            elif close_below <= choice < flip_below:
                lots = -2 * held
            small = abs(lots) * books.lot[coin] * prices[coin] < 0.1 * books.wallet[other]
            with_trader = choice > 0.97 and small and other != user and not self._isolated_victims
            maker = other if with_trader else MAKER
            recorder.trade(user, maker, coin, lots or (1 if change > 0 else -1), prices[coin])
        if count and choices[0] < 0.3:
            recorder.other_market_trade(books.user[positions[0]], MAKER, "@107" if choices[0] < 0.25 else "xyz:SIM")

    def _transfer(self, count: int, time: int, recorder: Recorder, transfers: Transfers) -> None:
        transfers.log_due_withdrawals()
        for _ in range(count):
            user, other = self._trader(2).tolist()
            choice = int(self.random.integers(len(KINDS) + 1))
            if choice == len(KINDS):  # a newcomer, who deposits and trades
                user, coin = self.books.new_user(), other % len(self.market.coins)
                transfers.deposit(user, 1000.0)
                price = float(self.market.marks_at(time)[coin])
                recorder.trade(user, MAKER, coin, -int(2000 / price / self.books.lot[coin]) or -1, price)
            elif user != other:
                transfers.transfer(KINDS[choice], user, other, time + WITHDRAWAL_DELAY_MS < CLOSES_MS - MINUTE_MS)
