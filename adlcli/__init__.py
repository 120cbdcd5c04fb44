"""Replay auto-deleveraging events, and find the allocation that leaves the least risk. See docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Imported on first use, so that `adl --help` loads nothing heavy.
_HOMES = {
    "book.files": ("make_book",),
    "book.model": ("Book",),
    "config": ("Config", "load_config"),
    "counterfactual.result": ("Cascade",),
    "counterfactual.story": ("Story",),
    "counterfactual.what_if": ("WhatIf",),
    "errors": ("AdlError", "InfeasibleError", "InputError", "NotApplicableError", "SourceError", "UncertifiedError"),
    "evaluation.backtest": ("Backtest",),
    "evaluation.event": ("EventEvaluation",),
    "evaluation.frontier": ("Frontier",),
    "evaluation.scores": ("Evaluation",),
    "pipeline.auditing": ("audit",),
    "pipeline.backtesting": ("backtest",),
    "pipeline.calibrating": ("calibrate",),
    "pipeline.cascading": ("cascade",),
    "pipeline.evaluating": ("evaluate", "evaluate_event"),
    "pipeline.explaining": ("explain",),
    "pipeline.fetching": ("fetch",),
    "pipeline.probing": ("sweep", "theory"),
    "pipeline.reading": ("read_book",),
    "pipeline.reconstructing": ("reconstruct", "waves"),
    "pipeline.replaying": ("replay", "write_report"),
    "pipeline.simulating": ("simulate",),
    "pipeline.solving": ("solve",),
    "pipeline.trading_off": ("frontier",),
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
    from adlcli.book.files import make_book
    from adlcli.book.model import Book
    from adlcli.config import Config, load_config
    from adlcli.counterfactual.result import Cascade
    from adlcli.counterfactual.story import Story
    from adlcli.counterfactual.what_if import WhatIf
    from adlcli.errors import AdlError, InfeasibleError, InputError, NotApplicableError, SourceError, UncertifiedError
    from adlcli.evaluation.backtest import Backtest
    from adlcli.evaluation.event import EventEvaluation
    from adlcli.evaluation.frontier import Frontier
    from adlcli.evaluation.scores import Evaluation
    from adlcli.pipeline.auditing import audit
    from adlcli.pipeline.backtesting import backtest
    from adlcli.pipeline.calibrating import calibrate
    from adlcli.pipeline.cascading import cascade
    from adlcli.pipeline.evaluating import evaluate, evaluate_event
    from adlcli.pipeline.explaining import explain
    from adlcli.pipeline.fetching import fetch
    from adlcli.pipeline.probing import sweep, theory
    from adlcli.pipeline.reading import read_book
    from adlcli.pipeline.reconstructing import reconstruct, waves
    from adlcli.pipeline.replaying import replay, write_report
    from adlcli.pipeline.simulating import simulate
    from adlcli.pipeline.solving import solve
    from adlcli.pipeline.trading_off import frontier
    from adlcli.policies.allocate import Solution
    from adlcli.policies.registry import method_names, register_policy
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
