"""For a kind whose assets share limits, and so cannot be simulated one life at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod

from maintopt.base.options import Progress
from maintopt.forecast.result import Forecast


class OwnForecast(ABC):
    """Stands in for a `Simulation`, and makes the whole forecast itself."""

    @abstractmethod
    def forecast(
        self,
        duration: float | None,
        period: float | None,
        *,
        runs: int | None,
        assets: int,
        seed: int,
        progress: Progress,
    ) -> Forecast: ...
