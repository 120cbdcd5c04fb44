"""Replay auto-deleveraging events, and find the allocation that leaves the least risk. See docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Imported on first use, so that `adl --help` loads nothing heavy.
_HOMES = {
    "readers.book.files": ("make_book",),
    "core.book": ("Book",),
    "core.config": ("Config", "load_config"),
    "counterfactual.result": ("Cascade",),
    "counterfactual.story": ("Story",),
    "counterfactual.what_if": ("WhatIf",),
    "core.errors": (
        "AdlError",
        "InfeasibleError",
        "InputError",
        "NotApplicableError",
        "SourceError",
        "UncertifiedError",
    ),
    "evaluation.backtest.walk": ("Backtest",),
    "evaluation.event": ("EventEvaluation",),
    "evaluation.frontier": ("Frontier",),
    "evaluation.scores": ("Evaluation",),
    "api.audit": ("audit",),
    "api.backtest": ("backtest",),
    "api.calibrate": ("calibrate",),
    "api.cascade": ("cascade",),
    "api.evaluate": ("evaluate", "evaluate_event"),
    "api.explain": ("explain",),
    "api.fetch": ("fetch",),
    "api.sweep": ("sweep",),
    "api.theory": ("theory",),
    "api.read_book": ("read_book",),
    "api.reconstruct": ("reconstruct", "waves"),
    "api.report": ("write_report",),
    "api.replay": ("replay",),
    "api.simulate": ("simulate",),
    "api.solve": ("solve",),
    "api.frontier": ("frontier",),
    "policies.allocate": ("Solution",),
    "policies.registry": ("method_names", "register_policy"),
    "risk.history": ("History",),
    "risk.model": ("RiskModel",),
    "risk.registry": ("price_model_names", "register_price_model"),
}
__all__ = [
    "AdlError",
    "Backtest",
    "Book",
    "Cascade",
    "Config",
    "Evaluation",
    "EventEvaluation",
    "Frontier",
    "History",
    "InfeasibleError",
    "InputError",
    "NotApplicableError",
    "RiskModel",
    "Solution",
    "SourceError",
    "Story",
    "UncertifiedError",
    "WhatIf",
    "audit",
    "backtest",
    "calibrate",
    "cascade",
    "evaluate",
    "evaluate_event",
    "explain",
    "fetch",
    "frontier",
    "load_config",
    "make_book",
    "method_names",
    "price_model_names",
    "read_book",
    "reconstruct",
    "register_policy",
    "register_price_model",
    "replay",
    "simulate",
    "solve",
    "sweep",
    "theory",
    "waves",
    "write_report",
]

if TYPE_CHECKING:
    from adlcli.api.audit import audit
    from adlcli.api.backtest import backtest
    from adlcli.api.calibrate import calibrate
    from adlcli.api.cascade import cascade
    from adlcli.api.evaluate import evaluate, evaluate_event
    from adlcli.api.explain import explain
    from adlcli.api.fetch import fetch
    from adlcli.api.frontier import frontier
    from adlcli.api.read_book import read_book
    from adlcli.api.reconstruct import reconstruct, waves
    from adlcli.api.replay import replay
    from adlcli.api.report import write_report
    from adlcli.api.simulate import simulate
    from adlcli.api.solve import solve
    from adlcli.api.sweep import sweep
    from adlcli.api.theory import theory
    from adlcli.core.book import Book
    from adlcli.core.config import Config, load_config
    from adlcli.core.errors import (
        AdlError,
        InfeasibleError,
        InputError,
        NotApplicableError,
        SourceError,
        UncertifiedError,
    )
    from adlcli.counterfactual.result import Cascade
    from adlcli.counterfactual.story import Story
    from adlcli.counterfactual.what_if import WhatIf
    from adlcli.evaluation.backtest.walk import Backtest
    from adlcli.evaluation.event import EventEvaluation
    from adlcli.evaluation.frontier import Frontier
    from adlcli.evaluation.scores import Evaluation
    from adlcli.policies.allocate import Solution
    from adlcli.policies.registry import method_names, register_policy
    from adlcli.readers.book.files import make_book
    from adlcli.risk.history import History
    from adlcli.risk.model import RiskModel
    from adlcli.risk.registry import price_model_names, register_price_model
else:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"adlcli.{home}"), name)
        raise AttributeError(f"module 'adlcli' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
