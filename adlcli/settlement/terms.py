"""What an exchange decides about a settlement, apart from the method."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from adlcli.core.book_changes import AMOUNTS, is_amount, is_price
from adlcli.core.errors import InputError, unknown_choice

PROTECTIONS = ("margin", "zero", "none")
DEFAULT_PROTECTION = "margin"
DEFAULT_MAX_GAP = 0.25


@dataclass(frozen=True)
class Terms:
    """Each field is the argument of `settle` with the same name. They are checked before any work is done."""

    fund: float = 0.0
    protect: str = DEFAULT_PROTECTION
    max_gap: float = DEFAULT_MAX_GAP
    targets: Mapping[str, float] = field(default_factory=dict)
    fill_prices: Mapping[str, float] = field(default_factory=dict)
    score: bool = False

    def __post_init__(self) -> None:
        if not is_amount(self.fund) or self.fund < 0:
            raise InputError(f"The fund is {self.fund}; give the insurance fund's balance in dollars, zero or more.")
        if self.protect not in PROTECTIONS:
            raise unknown_choice("protection", str(self.protect), PROTECTIONS, "--protect")
        if not is_amount(self.max_gap) or not 0 <= self.max_gap <= 1:
            raise InputError(f"--max-gap is {self.max_gap}; give a share of the mark from 0 to 1, such as 0.25.")
        for coin, size in self.targets.items():
            if not is_amount(size):
                raise InputError(f"The target of {coin} is {size}; give 0, or a size {AMOUNTS}.")
        for coin, price in self.fill_prices.items():
            if not is_price(price):
                raise InputError(f"The fill price of {coin} is {price}; give a number above zero, {AMOUNTS}.")
