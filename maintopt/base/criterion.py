"""What is being optimised."""

from dataclasses import dataclass

CRITERIA = ("horizon", "discounted", "average")


@dataclass(frozen=True)
class Criterion:
    """Models hold costs less rewards and solvers minimise them; `sign` turns a figure into the goal's terms."""

    name: str = "average"
    goal: str = "cost"
    discount: float | None = None  # per decision
    discount_rate: float | None = None  # continuous, per time unit
    horizon: int | None = None
    score: str = "start"

    @property
    def sign(self) -> float:
        return -1.0 if self.goal == "profit" else 1.0

    @property
    def is_average(self) -> bool:
        return self.name == "average"

    @property
    def factor(self) -> float:
        """The discount per decision; 1 if there is none."""
        return 1.0 if self.discount is None else self.discount

    @property
    def is_summed(self) -> bool:
        """The objective is the sum over all states, not the value at the start."""
        return self.score == "sum" and not self.is_average

    def in_goal_terms(self, cost: float) -> float:
        return self.sign * float(cost) + 0.0  # adding zero turns -0.0 into 0.0
