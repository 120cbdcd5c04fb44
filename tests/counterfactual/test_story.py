"""A trader's story and its what-ifs, on a tape small enough to work out by hand."""

import pytest

import adlcli
from adlcli.policies import registry
from tests.counterfactual.test_cascade import QUICK, two_shorts
from tests.support.running import DATE
from tests.support.tapes import WAVE

QUEUE = "queue-hyperliquid"


@pytest.fixture(autouse=True)
def fetched(in_scratch_folder):
    """Leverage ranks the queue in the first wave: Carol's 2.5, Ann's 2, Alice's 1."""
    tape = two_shorts(entry_price=110)
    tape.positions[3]["entry_price"] = 110
    tape.deleverage(WAVE + 100, "ann", 2, 90, victim="second")
    adlcli.fetch(DATE, from_dir=tape.write(), config=QUICK)


def story(account, **options):
    return adlcli.explain(account=account, wave="all", methods=[QUEUE, "pro-rata", "realized"], config=QUICK, **options)


def test_a_trader_who_was_hit():
    told = story("ALICE")
    (moment,) = told.waves
    assert (moment.wave, moment.closed, moment.price, moment.queue_place, moment.queue_length) == (
        "tau1",
        -10,
        100,
        3,
        3,
    )
    assert moment.ahead_share == 3
    taken = {method: each.notional for method, each in told.methods.items()}
    assert taken == pytest.approx({QUEUE: 0, "pro-rata": 250 + 0.5 * 90, "realized": 1000})


def test_those_never_hit_or_unknown_get_a_plain_answer(adl):
    assert "never deleveraged, though it was a candidate in 2 waves" in story("carol").answer
    assert "held nothing on a side" in story("bob").answer
    assert "nobody is not in the data" in adl("explain", "--account", "nobody", "--wave", "all").out
    assert adl("explain", "--account", "nobody", "--wave", "all", "--json").json["found"] is False


def test_one_who_was_never_a_candidate_needs_no_method_run(monkeypatch):
    monkeypatch.setitem(registry.POLICIES, "broken", lambda book, model: 1 / 0)
    told = adlcli.explain(account="bob", wave="all", methods=["broken"], config=QUICK)
    assert (told.skipped, told.methods["broken"].notional) == ({}, 0)


def test_a_victim_is_told_that_it_was_the_bankrupt_side():
    told = story("second")
    assert "never deleveraged. It was liquidated in tau2" in told.answer
    assert [each.notional for each in told.closed_out["tau2"]] == [180]


def test_a_victim_that_the_tape_only_names_is_found():
    tape = two_shorts()
    tape.fill(WAVE + 100, "ann", 2, 90, dir="Auto-Deleveraging", liquidation={"liquidatedUser": "ghost"})
    adlcli.fetch(DATE, from_dir=tape.write("named"), config=QUICK, data_dir="other")
    assert "liquidated in tau2" in story("Ghost", data_dir="other").answer


def test_one_position_alone():
    assert story("alice:btc").account == "alice:BTC"
    with pytest.raises(adlcli.InputError, match="no position in 'ETH'"):
        story("alice:ETH")


def test_a_what_if_on_the_exchanges_own_choice_runs_its_stand_in():
    told = adlcli.explain(account="carol", wave="all", methods=["realized"], add_equity=5000, config=QUICK)
    assert told.what_if[QUEUE].spared


@pytest.mark.parametrize("wave", ["all", "tau1"])
@pytest.mark.parametrize(
    ("supposing", "spared"),
    [
        ({"add_equity": 50}, False),
        ({"add_equity": 5000}, True),
        ({"scale_position": 0.9}, False),
        ({"scale_position": 0.1}, True),
    ],
)
def test_would_they_have_been_spared(wave, supposing, spared):
    if wave == "all":
        outcomes = story("carol", **supposing).what_if
    else:
        outcomes = adlcli.explain(account="carol", wave=wave, config=QUICK, **supposing).methods
    assert outcomes[QUEUE].notional == 1000
    assert outcomes[QUEUE].spared is spared
    assert outcomes[QUEUE].notional_if == pytest.approx(0 if spared else 1000 * supposing.get("scale_position", 1))
    assert not outcomes["pro-rata"].spared
    assert "realized" not in outcomes


@pytest.mark.parametrize("option", ["--add-equity=-1", "--add-equity=nan", "--scale-position=0", "--scale-position=50"])
def test_a_what_if_out_of_range_is_refused(adl, option):
    assert option.split("=")[0] in adl("explain", "--account", "carol", "--wave", "all", option, code=2).err


def test_a_solve_without_a_certificate_is_in_the_status_and_notes():
    told = adlcli.explain(account="carol", wave="all", methods="risk-optimal", time_limit=0, config=QUICK)
    assert told.status == "time_limit"
    assert "risk-optimal stopped without a certificate" in told.notes[-1]
