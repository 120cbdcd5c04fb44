import io
import json
import os
import pty
import re
import shlex
import signal
import subprocess
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import adlcli
from tests.support.running import COMMANDS, command, in_new_process

HEAVY = ("numpy", "polars", "numba", "scipy", "pyarrow", "matplotlib", "requests")
COLOUR = r"\x1b\[(\d+;)*[349]\d[;m]"
ON_A_WAVE = {
    "waves": "",
    "reconstruct": "",
    "calibrate": "",
    "solve": "--wave tau2",
    "evaluate": "--wave all",
    "report": "--wave tau1",
    "replay": "--wave tau1",
    "sweep": "--wave tau1 --steps 2",
    "audit": "--wave tau1 --accounts 1",
    "theory": "--wave tau1",
    "explain": "--wave tau1 --account {account}",
    "frontier": "--wave tau1",
    "cascade": "--method pro-rata --last-wave tau2",
}


def test_help_imports_nothing_heavy():
    report = f"import atexit, sys; atexit.register(lambda: print([name for name in {HEAVY} if name in sys.modules]))"
    for arguments in (["--help"], ["solve", "--help"], ["--version"]):
        assert in_new_process(*arguments, before=report).stdout.endswith("[]\n")


def test_version(adl):
    assert adl("--version").out == f"adl {adlcli.__version__}\n"


def test_the_shell_can_complete_a_command():
    asked = {"_ADL_COMPLETE": "complete_bash", "COMP_WORDS": "adl recon", "COMP_CWORD": "1"}
    assert in_new_process(env=os.environ | asked).stdout.split() == ["reconstruct"]


def write_daily_prices(path):
    days = pl.date_range(date(2024, 1, 1), date(2024, 12, 31), eager=True)
    btc, eth = np.exp(np.random.default_rng(0).normal(0, 0.03, (2, len(days))).cumsum(axis=1))
    pl.DataFrame({"time": days, "BTC": 67_000 * btc, "ETH": 1900 * eth}).write_csv(path)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_example_in_each_commands_help_runs(adl, event, monkeypatch, name):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"{}\n")))  # a request for serve
    example = shlex.split(adl(name, "--help").out.partition("Example: adl ")[2])
    assert example[0] == name
    if "--demo" in example:
        example += ["--accounts", 300]
    if "demo" in example:
        adl("replay", "--demo", "--accounts", 300, "--wave", "tau1")
    if "prices.csv" in example:
        write_daily_prices("prices.csv")
    assert adl(*example).out


@pytest.mark.parametrize("name", ON_A_WAVE)
def test_json_is_one_object_and_simulated_data_says_so(adl, event, name):
    account = pl.read_parquet(event / "waves" / "tau1" / "realized.parquet")["account"][0]
    arguments = [name, *ON_A_WAVE[name].format(account=account).split()]
    assert json.loads(adl(*arguments, "--json").out, parse_constant=pytest.fail)["simulated"] is True
    assert adl(*arguments).out.startswith("SIMULATED")


def test_the_contracts_keys_and_files(adl, event):
    solved = adl("solve", "--wave", "tau1", "--json").json
    assert {"method", "status", "loss", "lower_bound", "shadow_prices", "accounts_touched", "solve_seconds"} <= {
        *solved
    }
    allocation = pl.read_parquet(event / "waves" / "tau1" / "allocations" / "risk-optimal.parquet")
    assert allocation.columns == ["account", "coin", "size", "notional"]
    assert (allocation["size"] != 0).all()
    methods = adl("evaluate", "--wave", "tau1", "--json").json["methods"]
    assert all({"loss", "loss_sd", "rr", "reference_loss", "reference_rr"} <= {*score} for score in methods.values())
    assert methods["risk-optimal"]["reference_loss"] == solved["loss"]
    assert pl.read_csv(event / "waves" / "tau1" / "rr.csv")["method"].to_list() == list(methods)


def test_a_solver_that_stops_early_exits_with_5_after_its_result(adl, event):
    stopped = adl("solve", "--wave", "tau1", "--solver", "admm", "--max-iterations", 2, "--json", code=5)
    assert stopped.json["status"] == "iteration_limit"


def test_the_data_folder_can_come_from_the_environment(adl, simulated_workspace, monkeypatch):
    monkeypatch.setenv("ADL_DATA_DIR", str(simulated_workspace))
    assert len(adl("waves", "--json").json["waves"]) == 5


def on_a_terminal(*arguments, **environment):
    reader, writer = pty.openpty()
    environment = {key: value for key, value in os.environ.items() if key != "NO_COLOR"} | environment
    with subprocess.Popen(command(*arguments), stdout=writer, stderr=writer, env=environment | {"TERM": "xterm"}):
        os.close(writer)
        shown = b""
        with suppress(OSError):  # how a terminal says that the other end has closed
            while piece := os.read(reader, 4096):
                shown += piece
    os.close(reader)
    return shown.decode()


def test_colour_and_progress_show_on_a_terminal_only(event):
    arguments = ("evaluate", "--wave", "all")
    shown = on_a_terminal(*arguments)
    assert "Evaluating waves" in shown
    assert re.search(COLOUR, shown)
    assert not re.search(COLOUR, on_a_terminal(*arguments, NO_COLOR="1"))
    piped = in_new_process(*arguments)
    assert "\x1b" not in piped.stdout + piped.stderr


def test_a_closed_pipe_gives_no_traceback(event):
    with subprocess.Popen(command("waves"), stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_an_allocation_on_standard_output_is_the_file_and_nothing_else(adl):
    solve = ("solve", "--book", "example:btc-eth", "--out")
    adl(*solve, "closed.csv")
    assert adl(*solve, "-").out == Path("closed.csv").read_text()
    assert list(Path().iterdir()) == [Path("closed.csv")]
    assert "both write to standard output" in adl(*solve, "-", "--json", code=2).err


def test_admm_s_convergence_is_charted_and_no_other_solver_s(adl):
    solve = ("solve", "--book", "example:btc-eth", "--scenarios", "64", "--chart")
    assert "--solver admm" in adl(*solve, "steps.svg", code=2).err
    assert "png" in adl(*solve, "steps.txt", "--solver", "admm", code=2).err
    assert "was not written" in adl(*solve, "steps.svg", "--solver", "admm", "--target", "BTC=0").err
    assert list(Path().iterdir()) == []
    adl(*solve, "steps.svg", "--solver", "admm")
    assert "ADMM's convergence" in Path("steps.svg").read_text()


def test_a_tiny_solve_imports_no_compiler_and_nothing_else_that_it_does_not_need():
    needless = ("numba", "scipy", "pyarrow", "matplotlib", "requests", "openpyxl", "jinja2")
    report = f"import atexit, sys; atexit.register(lambda: print([name for name in {needless} if name in sys.modules]))"
    shown = in_new_process("solve", "--book", "example:btc-eth", "--json", before=report).stdout
    result, imported = shown.splitlines()
    assert imported == "[]"
    assert json.loads(result)["loss"] == pytest.approx(adlcli.solve("example:btc-eth").loss, rel=1e-9)


# Each stands in for the solver, says that it has begun, and would then run for far longer than the test waits.
ENDLESS = {
    "highs": """
    import numpy as np
    from scipy import sparse
    from adlcli.solver.reference import highs
    random, size = np.random.default_rng(0), 20_000
    rows = sparse.random_array((size, size), density=1e-3, rng=random, format="csr")
    programme = highs.ScreenedProgramme(
        None, -random.random(size), rows, np.ones(size), rows[:1], np.zeros(1), np.tile([0, 1], (size, 1))
    )
    threading.Timer(1, print, ["begun"], {"flush": True}).start()
    highs.run_simplex(programme)
    """,
    "a library that swallows the exception": """
    while True:
        with contextlib.suppress(KeyboardInterrupt):
            print("begun", flush=True)
            time.sleep(600)
    """,
    "a wait that no signal ends": """
    import polars
    print("begun", flush=True)
    threading.Event().wait()
    """,
}


@pytest.mark.parametrize("work", ENDLESS)
def test_ctrl_c_ends_the_command_without_a_traceback(work):
    before = (
        "import adlcli, contextlib, signal, threading, time\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"def endless(*arguments, **options):{ENDLESS[work]}\n"
        "adlcli.solve = endless"
    )
    arguments = command("solve", "--book", "example:btc-eth", before=before)
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr.readline() == "begun\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=30) == 130
        finally:
            process.kill()
        assert set(process.stderr.read().split()) <= {"begun"}
