"""Replay auto-deleveraging events, and find the allocation that leaves the least risk. See docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Imported on first use, so that `adl --help` loads nothing heavy.
_HOMES = {
    "book.files": ("make_book",),
    "book.model": ("Book",),
    "config": ("Config", "load_config"),
    "errors": ("AdlError", "InfeasibleError", "InputError", "NotApplicableError", "SourceError", "UncertifiedError"),
    "evaluation.event": ("EventEvaluation",),
    "evaluation.scores": ("Evaluation",),
    "evaluation.backtest": ("Backtest",),
    "evaluation.frontier": ("Frontier",),
    "counterfactual.result": ("Cascade",),
    "pipeline.backtesting": ("backtest",),
    "pipeline.cascading": ("cascade",),
    "pipeline.trading_off": ("frontier",),
    "pipeline.reading": ("read_book",),
    "risk.registry": ("price_model_names", "register_price_model"),
    "pipeline.calibrating": ("calibrate",),
    "pipeline.fetching": ("fetch",),
    "pipeline.auditing": ("audit",),
    "pipeline.evaluating": ("evaluate", "evaluate_event"),
    "pipeline.explaining": ("explain",),
    "pipeline.probing": ("sweep", "theory"),
    "pipeline.reconstructing": ("reconstruct", "waves"),
    "pipeline.replaying": ("replay", "write_report"),
    "pipeline.simulating": ("simulate",),
    "pipeline.solving": ("solve",),
    "policies.allocate": ("Solution",),
    "policies.registry": ("method_names", "register_policy"),
    "risk.model": ("RiskModel",),
}
__all__ = [
    "AdlError",
    "Book",
    "Config",
    "Evaluation",
    "EventEvaluation",
    "InfeasibleError",
    "InputError",
    "NotApplicableError",
    "RiskModel",
    "Solution",
    "SourceError",
    "UncertifiedError",
    "audit",
    "calibrate",
    "evaluate",
    "evaluate_event",
    "explain",
    "fetch",
    "load_config",
    "make_book",
    "method_names",
    "read_book",
    "reconstruct",
    "register_policy",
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
    from adlcli.errors import AdlError, InfeasibleError, InputError, NotApplicableError, SourceError, UncertifiedError
    from adlcli.evaluation.event import EventEvaluation
    from adlcli.evaluation.scores import Evaluation
    from adlcli.pipeline.auditing import audit
    from adlcli.pipeline.calibrating import calibrate
    from adlcli.pipeline.evaluating import evaluate, evaluate_event
    from adlcli.pipeline.explaining import explain
    from adlcli.pipeline.fetching import fetch
    from adlcli.pipeline.probing import sweep, theory
    from adlcli.pipeline.reading import read_book
    from adlcli.pipeline.reconstructing import reconstruct, waves
    from adlcli.pipeline.replaying import replay, write_report
    from adlcli.pipeline.simulating import simulate
    from adlcli.pipeline.solving import solve
    from adlcli.policies.allocate import Solution
    from adlcli.policies.registry import method_names, register_policy
    from adlcli.risk.model import RiskModel
else:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"adlcli.{home}"), name)
        raise AttributeError(f"module 'adlcli' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
