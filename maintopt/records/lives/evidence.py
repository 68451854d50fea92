"""What the records say beyond the law itself, for the answer that rests on them."""

from __future__ import annotations

from dataclasses import dataclass

from maintopt.errors import Place


@dataclass(frozen=True)
class Trend:
    """Laplace's test on repairable machines. `statistic` is standard normal if failures come at a steady rate."""

    statistic: float
    p_value: float  # two-sided
    verdict: str  # "rising", "falling" or "none", at the 5% level

    def __str__(self) -> str:
        finding = {
            "rising": "Failures are getting more frequent as the machines age",
            "falling": "Failures are getting less frequent as the machines age",
            "none": "The records do not show that failures are getting more frequent",
        }
        return f"{finding[self.verdict]} (Laplace trend test: U = {self.statistic:.2f}, {p_text(self.p_value)})."


@dataclass(frozen=True)
class Evidence:
    place: Place
    youngest: float  # the ages between which some unit was watched
    oldest: float
    trend: Trend | None
    inconclusive: bool = False  # they cannot tell whether the hazard rises
    fits_poorly: bool = False


def p_text(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"
