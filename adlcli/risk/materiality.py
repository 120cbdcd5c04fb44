"""When a difference in expected loss is too small to matter."""

SOLVER_NOISE = 1e-6  # A share of the target's notional, ten times the solver's tolerance.
IMMATERIAL_DOLLARS = 100.0
IMMATERIAL_SHARE = 0.01  # A share of the target's notional, so that a book in toy units is still ranked.


def is_immaterial(amount: float, target_notional: float) -> bool:
    """Tell whether a difference in expected loss, in dollars, is too small to matter on this target."""
    small = min(IMMATERIAL_DOLLARS, IMMATERIAL_SHARE * target_notional)
    return amount <= max(small, SOLVER_NOISE * target_notional)
