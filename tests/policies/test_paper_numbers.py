"""The worked examples of Campbell, Hey, Moallemi and Nutz."""

import numpy as np
import pytest

import adlcli


@pytest.mark.parametrize("method", ["water-filling", "isolated-water-filling"])
def test_four_shorts_closing_five(method):
    solution = adlcli.solve("example:four-shorts", method)
    assert solution.leverage_levels["BTC"] == pytest.approx(4.808037, abs=5e-7)
    assert -solution.closed == pytest.approx([0, 0.757086, 1.986365, 2.256548], abs=5e-7)


def test_four_shorts_cutoff_budget_and_cvar():
    risk = adlcli.theory("example:four-shorts", beta=0.98).nothing_closed
    assert (round(risk.cutoff_leverage, 4), round(risk.cutoff_budget, 4)) == (4.5409, 6.3849)
    assert round(risk.cvar, 2) == 195_959.55


def test_btc_and_eth_factor():
    theory = adlcli.theory("example:btc-eth", config="paper")
    assert theory.factor == pytest.approx({"BTC": 6670.3910, "ETH": 201.1156}, abs=5e-5)
    assert theory.accounts["factor_leverage"].round(2).to_list() == [0.49, 0.41, 0.66, 0.07]
    assert theory.implementable


@pytest.mark.parametrize(("beta", "closed"), [(0.90, 4), (0.95, 3)])
def test_the_cvar_optimum_depends_on_the_level(beta, closed):
    solution = adlcli.solve("example:cvar-levels", risk="cvar", beta=beta)
    assert solution.status == "optimal"
    assert solution.closed == pytest.approx([-closed, closed - 10, 0], abs=1e-5)


def test_joint_targets_that_no_allocation_reaches(adl):
    theory = adlcli.theory("example:not-implementable")
    assert not theory.implementable
    assert theory.accounts["target_leverage"].to_list() == pytest.approx([0.5, 0.5])
    assert theory.accounts["reachable_leverage"].to_list() == pytest.approx([0.8, 0.2])
    assert "not implementable" in adl("theory", "--book", "example:not-implementable").out


def test_a_sweep_levels_the_four_shorts_down_to_nothing(tmp_path):
    sweep = adlcli.sweep("example:four-shorts", methods=["water-filling"], steps=33, beta=0.98, chart="sweep.svg")
    assert sweep.steps["target_size"].to_list() == pytest.approx(-np.arange(34))
    assert round(sweep.steps["cvar"][0], 2) == 195_959.55
    assert sweep.steps["max_leverage"][5] == pytest.approx(4.808037)
    assert (sweep.steps["loss"].diff().drop_nulls() <= 0).all()
    assert sweep.steps["loss"][-1] == 0
    assert "<svg" in (tmp_path / "sweep.svg").read_text()
