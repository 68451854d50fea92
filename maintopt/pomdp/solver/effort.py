"""Work counted in operations and not in seconds, so that the same input always gives the same answer."""

from dataclasses import dataclass

CALL = 2_000  # what one call of numpy costs, in operations on array elements
PRODUCT = 1 / 12  # what a multiplication costs inside a matrix product


@dataclass
class Effort:
    allowed: float
    spent: float = 0.0

    def spend(self, *, calls: float = 0, elements: float = 0, products: float = 0) -> None:
        self.spent += CALL * calls + elements + PRODUCT * products

    @property
    def is_used_up(self) -> bool:
        return self.spent >= self.allowed
