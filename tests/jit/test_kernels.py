import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import adlcli
from adlcli.jit import kernels
from adlcli.jit.compiling import compiled_twin
from adlcli.jit.kernels import either, kernel, lanes, signs_lost, summed
from tests.support.hard_books import KINDS, hard_book
from tests.support.running import ROOT


@kernel
def mean_gain(values, weights, total_weight):
    total = 0.0
    for s in lanes(len(values)):
        total += summed(weights[s] * either(values[s] > 0, values[s], 0.0))
    return total / total_weight


def test_a_kernel_means_the_same_compiled_and_not(recwarn):
    arrays = np.array([3.0, -1.0, 2.0]), np.array([1.0, 5.0, 2.0])
    with kernels.single_run(), kernels.sized_for(positions=1, scenarios=1):
        assert [mean_gain(*arrays, weight) for weight in (8.0, 0.0)] == [7 / 8, np.inf]
    assert mean_gain.compiled is None
    assert not recwarn.list
    assert [mean_gain(*arrays, weight) for weight in (8.0, 0.0)] == [7 / 8, np.inf]
    assert mean_gain.compiled.signatures


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "200-coins"])
def test_tiny_books_have_the_same_answer_uncompiled(kind, monkeypatch):
    monkeypatch.setattr(kernels, "TINY", np.inf)
    for seed in range(3):
        book = hard_book(kind, seed, most_accounts=8)
        compiled = adlcli.solve(book)
        with kernels.single_run(), kernels.sized_for(positions=1, scenarios=1):
            plain = adlcli.solve(book)
        assert plain.status == compiled.status == "optimal"
        assert np.abs((plain.closed - compiled.closed) * book.price[book.coin]).max() <= 1e-6 * book.target_notional


def test_the_clock_stands_still_for_what_is_done_once():
    with kernels.off_the_clock():
        paused = kernels.clock()
        with kernels.off_the_clock():
            sum(range(100_000))
        assert kernels.clock() == paused
    assert kernels.clock() > paused


def run_python(code, **environment):
    inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    settings = {"PYTHONPATH": str(ROOT), "NUMBA_DEBUG_CACHE": "1", "PYTHONDONTWRITEBYTECODE": "1"} | environment
    return subprocess.check_output([sys.executable, "-c", code], env=inherited | settings, text=True)


def write_kernel(factor):
    header = "from adlcli.jit.kernels import kernel, kernel_part\n"
    Path("helper.py").write_text(f"{header}@kernel_part\ndef scaled(x):\n    return {factor} * x\n")
    if not Path("loop.py").exists():
        Path("loop.py").write_text(f"{header}from helper import scaled\n@kernel\ndef run(x):\n    return scaled(x)\n")
    return "import loop; print(loop.run(7))"


def test_a_change_to_a_helper_in_another_file_is_compiled():
    assert run_python(write_kernel(2)).endswith("\n14\n")
    assert run_python(write_kernel(3)).endswith("\n21\n")


def test_kernels_are_cached_where_the_installation_and_the_home_cannot_be_written(tmp_path):
    code = write_kernel(2)
    Path("__pycache__").touch()  # a file where the folder should be stops even root
    homeless = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "TMPDIR": str(tmp_path)}
    first, second = run_python(code, **homeless), run_python(code, **homeless)
    assert "data saved to" in first
    assert "data saved to" not in second
    assert f"data loaded from '{tmp_path}/adlcli-kernels-" in second


def test_a_numba_that_refuses_the_tuning_still_compiles_and_says_so():
    refusing = "from adlcli.jit import compiling; compiling.TUNING['no_such_option'] = True; "
    noting = "import warnings; warnings.showwarning = lambda message, *rest: print(message); "
    output = run_python(refusing + noting + write_kernel(2))
    assert "refused adl's tuning" in output
    assert output.endswith("\n14\n")


def test_a_numba_newer_than_any_tried_goes_without_the_quick_pipeline():
    newer = "import numba, sys; numba.version_info = numba.version_info._replace(short=(1, 0)); "
    assert run_python(newer + write_kernel(2) + "; print('adlcli.jit.pipeline' in sys.modules)").endswith("14\nFalse\n")


@kernel
def lost_signs(signs, values, changes, length):
    return signs_lost(signs, values, changes, length, 0)


@pytest.mark.parametrize("tuned", [True, False])
def test_signs_lost_is_the_same_with_and_without_vector_instructions(tuned):
    random = np.random.default_rng(0)
    arguments = random.integers(-1, 2, kernels.WORD).astype(np.int8), *random.standard_normal((2, kernels.WORD)), 0.5
    assert compiled_twin(lost_signs, tuned=tuned)(*arguments) == signs_lost(*arguments, 0) != 0


TWO_KERNELS = """
from adlcli.jit.kernels import kernel
@kernel
def larger(x):
    return x * x + 2 * x + 1
@kernel
def smaller(x):
    return x + 1
def run():
    return larger(3), smaller(3.0)
"""


def test_a_first_run_compiles_some_kernels_in_another_process():
    Path("two.py").write_text(TWO_KERNELS)
    code = (
        "import os, sys; sys.path.append(os.getcwd()); import two; from adlcli.jit import kernels, parallel\n"
        "parallel.START_UP_SIZE = 0\n"
        "with kernels.compiled_on_two_cores(two.run): print(two.run())\n"
        "print([sum(each.compiled.stats.cache_misses.values()) for each in (two.larger, two.smaller)])"
    )
    assert run_python(code).endswith("(16, 4.0)\n[1, 0]\n")
    assert run_python(code).endswith("(16, 4.0)\n[0, 0]\n")


def test_only_the_thread_that_began_a_run_rehearses_it():
    Path("two.py").write_text(TWO_KERNELS)
    code = (
        "import two; from adlcli.jit import kernels\n"
        "with kernels.compiled_on_two_cores(lambda: print('rehearsed')):\n"
        "    kernels.run_chunks(2, 2, lambda first, stride: first and two.larger(3))\n"
        "    print('joined')\n"
        "    two.smaller(3)"
    )
    assert run_python(code, NUMBA_DEBUG_CACHE="0").split() == ["joined", "rehearsed"]


def test_a_kernel_first_compiled_for_a_helper_can_be_called_from_python():
    lines = ["from adlcli.jit.kernels import kernel, kernel_part", "@kernel", "def inner(x): return x + 1"]
    lines += ["@kernel_part", "def helper(x): return inner(x)", "@kernel", "def outer(x): return 2 * helper(x)"]
    Path("nested.py").write_text("\n".join(lines))
    for _ in ("compiled", "loaded"):
        assert run_python("import nested; print(nested.outer(3), nested.inner(3))").endswith("\n8 4\n")
