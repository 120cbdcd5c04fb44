"""The rebuilt event of 2025-10-10, held against what is published about it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from adlcli.core.text import iso_time, listed
from adlcli.reconstruction.coverage import Coverage
from adlcli.reconstruction.waves import Wave
from adlcli.sources import published

MET, MISSED, NOT_CHECKED = "met", "missed", "not checked"
_LIQUIDATOR, _LIQUIDATOR_2 = "0x2e3d94f0562703b25c83308a05046ddaf9a8dd14", "0xb0a55f13d22f66e6d495ac98113841b2326e9540"


@dataclass(frozen=True)
class Fact:
    """One published fact beside what the tape shows."""

    fact: str
    published: str
    found: str | None
    status: str  # met, missed or not checked


@dataclass(frozen=True)
class PublishedCloseOut:
    wave: str
    time_ms: int
    victim: str
    equity_at_adl_prices: float
    equity_at_marks: float


# From the all-account audit lzjackm/hlp-cascade-handoff.
CLOSE_OUTS = (
    PublishedCloseOut("tau1", 1760130964831, _LIQUIDATOR, equity_at_adl_prices=984_981, equity_at_marks=-1_212_804),
    PublishedCloseOut("tau2", 1760131016356, _LIQUIDATOR, equity_at_adl_prices=1_226_314, equity_at_marks=-68_843),
    PublishedCloseOut("tau3", 1760131026037, _LIQUIDATOR_2, equity_at_adl_prices=1_045_026, equity_at_marks=-608_636),
)


def published_facts(
    waves: Sequence[Wave], victims: Mapping[int, Sequence[str]], coverages: Mapping[int, Coverage]
) -> tuple[Fact, ...]:
    """Check each fact. `victims` and `coverages` are keyed by a wave's time, and equity needs a coverage."""
    facts = list(_on_totals(waves))
    for close_out in CLOSE_OUTS:
        named = list(victims.get(close_out.time_ms, ()))
        facts.append(
            _fact(f"{close_out.wave}'s victim", close_out.victim, listed(named) or None, close_out.victim in named)
        )
        awaits_book = close_out.time_ms not in coverages and any(wave.time_ms == close_out.time_ms for wave in waves)
        facts += _on_equity(close_out, coverages.get(close_out.time_ms), awaits_book)
    return tuple(facts)


def _fact(name: str, expected: str, found: str | None, met: bool) -> Fact:
    return Fact(fact=name, published=expected, found=found, status=MET if met else MISSED)


def _on_totals(waves: Sequence[Wave]) -> Iterator[Fact]:
    counted = [wave for wave in waves if published.FIRST_WAVE_MS <= wave.time_ms < published.END_MS]
    fills, notional = sum(wave.fills for wave in counted), sum(wave.notional for wave in counted)
    times = len({wave.time_ms for wave in counted})
    same_notional = abs(notional - published.NOTIONAL) <= 1
    yield _fact("ADL fills to 21:27", f"{published.FILLS:,}", f"{fills:,}", fills == published.FILLS)
    yield _fact("ADL notional to 21:27", f"${published.NOTIONAL:,.0f}", f"${notional:,.0f}", same_notional)
    yield _fact("Waves to 21:27", f"{published.WAVES:,}", f"{times:,}", times == published.WAVES)
    expected, first = iso_time(published.FIRST_WAVE_MS), waves[0].time if waves else None
    yield _fact("tau1's time", expected, first, first == expected)


def _on_equity(close_out: PublishedCloseOut, coverage: Coverage | None, awaits_book: bool) -> Iterator[Fact]:
    """Only the sign must agree: the vaults' fee income is not logged, so their equity is not exact."""
    rebuilt = {each.account: each for each in coverage.close_outs} if coverage else {}
    for field, prices in (("equity_at_adl_prices", "ADL prices"), ("equity_at_marks", "marks")):
        name = f"{close_out.wave}: sign of its equity at {prices}"
        expected, found = getattr(close_out, field), getattr(rebuilt.get(close_out.victim), field, None)
        if awaits_book:
            yield Fact(fact=name, published=_signed(expected), found=None, status=NOT_CHECKED)
        elif found is None:
            yield _fact(name, _signed(expected), None, met=False)
        else:
            yield _fact(name, _signed(expected), _signed(found), met=found * expected > 0)


def _signed(amount: float) -> str:
    return f"{'-' if amount < 0 else '+'}${abs(amount):,.0f}"
