import pytest

from tests.support.tapes import Tape, at

BOTH = {"user": "alice", "destination": "bob"}
SEND = BOTH | {"token": "USDC", "amount": "50"}


@pytest.mark.parametrize(
    ("kind", "fields", "alice", "bob"),
    [
        ("deposit", {}, 50, 0),
        ("withdraw", {"fee": "1", "nonce": at(2)}, -51, 0),
        ("accountClassTransfer", {"toPerp": True}, 50, 0),
        ("accountClassTransfer", {"toPerp": False}, -50, 0),
        ("internalTransfer", BOTH | {"fee": "1"}, -51, 50),
        ("subAccountTransfer", BOTH, -50, 50),
        ("send", SEND | {"sourceDex": "", "destinationDex": ""}, -50, 50),
        ("send", SEND | {"sourceDex": "spot", "destinationDex": ""}, 0, 50),
        ("send", SEND | {"sourceDex": "", "destinationDex": "xyz"}, -50, 0),
        ("send", SEND | {"sourceDex": "", "destinationDex": "", "token": "HYPE"}, 0, 0),
        ("vaultDeposit", {"vault": "bob"}, -50, 50),
        ("vaultCreate", {"vault": "bob", "fee": "100"}, -150, 50),
        ("vaultWithdraw", {"vault": "bob", "user": "alice", "netWithdrawnUsd": "45", "commission": "5"}, 45, -50),
        ("vaultLeaderCommission", {"user": "alice"}, 50, 0),
        ("vaultDistribution", {"vault": "bob"}, 50, -50),
        *((kind, SEND, 0, 0) for kind in ("liquidation", "spotTransfer", "rewardsClaim", "spotGenesis")),
        *((kind, SEND, 0, 0) for kind in ("cStakingTransfer", "accountActivationGas", "deployGasAuction")),
    ],
)
def test_each_type_moves_cash_by_its_rule(kind, fields, alice, bob):
    tape = Tape()
    tape.ledger(5, ["alice", "bob"], type=kind, usdc="50", **fields)
    rebuilt = tape.rebuilt()
    assert rebuilt.equity == {"alice": 1000 + alice, "bob": 5000 + bob}
    assert "unknown" not in rebuilt.notes


def test_a_vault_pays_a_distribution_once():
    tape = Tape()
    for users in (["bob"], ["alice"]):
        tape.ledger(5, users, type="vaultDistribution", usdc="50", vault="bob")
    assert tape.rebuilt().equity == {"alice": 1050, "bob": 4950}


def test_unknown_types_are_counted_and_shown():
    tape = Tape()
    for second in (5, 6):
        tape.ledger(second, ["alice"], type="borrowLend", usdc="50")
    tape.event(7, {"Airdrop": {}})
    rebuilt = tape.rebuilt()
    assert rebuilt.equity["alice"] == 1000
    assert "'borrowLend', not applied: 2" in rebuilt.notes
    assert "'Airdrop', not applied: 1" in rebuilt.notes


@pytest.mark.parametrize(
    ("given", "margin"),
    [({"margin_used": 60}, 60), ({"liquidation_price": 80, "max_leverage": 10}, 48), ({"leverage": 5}, 36 + 20)],
)
def test_an_isolated_position_is_its_own_account_with_its_own_funding(given, margin):
    tape = Tape()
    tape.hold("alice", "ETH", 2, is_isolated=True, entry_price=90, **given)
    tape.funding(5, "alice", -3, "ETH")
    tape.funding(5, "alice", 7)
    rebuilt = tape.rebuilt()
    assert rebuilt.equity == pytest.approx({"alice": 1000 - margin + 7, "alice:ETH": margin - 3, "bob": 5000})
