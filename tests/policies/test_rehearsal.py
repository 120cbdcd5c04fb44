import numba
import pytest

import adlcli
from adlcli.jit import kernels
from adlcli.policies.method import Run
from adlcli.policies.optimal import SolveOptions
from adlcli.policies.registry import method_named
from adlcli.policies.rehearsal import rehearse
from tests.support.small_books import cross_margin_book


def kernels_called_by(work, monkeypatch):
    calls, call = set(), kernels.Loop.__call__

    def noted(loop, *arguments, **keywords):
        calls.add((loop.function.__module__, loop.function.__name__, str([numba.typeof(each) for each in arguments])))
        return call(loop, *arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(kernels.Loop, "__call__", noted)
        work()
    return calls


@pytest.mark.parametrize("method", ["risk-optimal", "min-variance"])
def test_the_rehearsal_calls_every_kernel_of_a_real_solve_with_the_same_types(method, monkeypatch):
    book = cross_margin_book(0, accounts=40)
    run = Run(method_named(method), book, adlcli.RiskModel(book, adlcli.load_config()), SolveOptions(), scored=True)
    real = kernels_called_by(lambda: adlcli.solve(book, method, threads=1), monkeypatch)
    assert real
    assert real <= kernels_called_by(lambda: rehearse(run), monkeypatch)
