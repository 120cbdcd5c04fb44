# The public names. `__init__.py` reads this list, and imports each name on its first use.
from .api.audit import audit as audit
from .api.backtest import backtest as backtest
from .api.calibrate import calibrate as calibrate
from .api.cascade import cascade as cascade
from .api.evaluate import evaluate as evaluate
from .api.evaluate import evaluate_event as evaluate_event
from .api.explain import explain as explain
from .api.fetch import fetch as fetch
from .api.frontier import frontier as frontier
from .api.read_book import read_book as read_book
from .api.reconstruct import reconstruct as reconstruct
from .api.replay import replay as replay
from .api.report import write_report as write_report
from .api.simulate import simulate as simulate
from .api.solve import solve as solve
from .api.sweep import sweep as sweep
from .api.theory import theory as theory
from .api.waves import waves as waves
from .core.book import Book as Book
from .core.config import Config as Config
from .core.config import load_config as load_config
from .core.errors import AdlError as AdlError
from .core.errors import InfeasibleError as InfeasibleError
from .core.errors import InputError as InputError
from .core.errors import NotApplicableError as NotApplicableError
from .core.errors import SourceError as SourceError
from .core.errors import UncertifiedError as UncertifiedError
from .counterfactual.result import Cascade as Cascade
from .counterfactual.story import Story as Story
from .counterfactual.what_if import WhatIf as WhatIf
from .evaluation.audit.checks import Audit as Audit
from .evaluation.backtest.walk import Backtest as Backtest
from .evaluation.event import EventEvaluation as EventEvaluation
from .evaluation.explain import Explanation as Explanation
from .evaluation.frontier import Frontier as Frontier
from .evaluation.scores import Evaluation as Evaluation
from .policies.registry import method_names as method_names
from .policies.registry import register_policy as register_policy
from .policies.solution import Solution as Solution
from .readers.book.files import make_book as make_book
from .risk.history import History as History
from .risk.model import RiskModel as RiskModel
from .risk.registry import price_model_names as price_model_names
from .risk.registry import register_price_model as register_price_model

__all__: list[str]
__version__: str
