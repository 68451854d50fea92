"""What `simulate` runs for a programme."""

from __future__ import annotations

from dataclasses import dataclass

from maintopt.base.options import Progress
from maintopt.errors import InputError, Place
from maintopt.forecast.own import OwnForecast
from maintopt.forecast.result import Period, Simulated
from maintopt.kinds.programme.baselines import rival_rule
from maintopt.kinds.programme.delivery import simulated
from maintopt.kinds.programme.forecast.result import ProgrammeForecast
from maintopt.kinds.programme.futures import Simulator, standard_error
from maintopt.kinds.programme.periods import band, period_figures, target_met
from maintopt.kinds.programme.solution import ProgrammeSolution

MAX_RUN_ASSETS = 100_000_000
MAX_RUN_PERIODS = 10_000_000


@dataclass(frozen=True, eq=False)
class ProgrammeSimulation(OwnForecast):
    solution: ProgrammeSolution
    baseline: str | None

    def forecast(
        self,
        duration: float | None,
        period: float | None,
        *,
        runs: int | None,
        assets: int,
        seed: int,
        progress: Progress,
    ) -> ProgrammeForecast:
        solution, programme, delivery = self.solution, self.solution.programme, self.solution.delivery
        runs = runs or solution.runs
        count = self._period_count(duration, period, runs, assets)
        rule, exact = delivery.rule, solution.objective
        if self.baseline is not None:
            rival = next(each for each in solution.rivals if each.name == self.baseline)
            rule, exact = rival_rule(delivery, rival.name, rival.charge), rival.objective
        # Seed 0 is that of the solve, whose futures a target was tuned on.
        futures = simulated(Simulator(delivery.reference, runs, seed + 1), "simulating", progress, rule)
        cost, failures = ((each[:, :count]).sum(axis=1) for each in (futures.use[0] + futures.risk, futures.failures))
        return ProgrammeForecast(
            context=solution.context,
            own_warnings=solution.own_warnings,
            baseline=self.baseline,
            runs=runs,
            assets=len(programme),
            seed=seed,
            periods=period_figures(programme, futures, delivery.bound.prices)[:count],
            total=Period(0.0, float(count), band(cost), band(failures), band(1 - futures.poor[:, :count].mean(axis=1))),
            objective=Simulated(float(futures.plain_cost.mean()), standard_error(futures.plain_cost)),
            objective_unit=solution.objective_unit,
            exact=exact,
            target_met=target_met(programme, futures, count),
            programme=programme,
        )

    def _period_count(self, duration: float | None, period: float | None, runs: int, assets: int) -> int:
        programme = self.solution.programme
        if assets != 1:
            raise InputError.at(Place("--assets"), "a programme is simulated for its own register. Leave it out.")
        if period is not None and abs(period - 1) > 1e-9:
            raise InputError.at(Place("--period"), "a programme's period is one time unit. Leave it out.")
        if duration is not None and not (
            abs(duration - round(duration)) < 1e-9 and 1 <= round(duration) <= programme.periods
        ):
            message = f"give a whole number of periods, up to the scenario's {programme.periods}; or raise `periods`."
            raise InputError.at(Place("--duration"), message)
        if runs > (most := min(MAX_RUN_ASSETS // len(programme), MAX_RUN_PERIODS // programme.horizon)):
            raise InputError.at(Place("--runs"), f"the limit for this register and its periods is {most:,}. Use fewer.")
        return programme.periods if duration is None else round(duration)
