"""The least-variance solver: a quadratic programme on the variables of a `Problem`, which needs no scenarios."""

from adlcli.solver.variance.certificate import LeastVariance
from adlcli.solver.variance.solve import solve_variance

__all__ = ["LeastVariance", "solve_variance"]
