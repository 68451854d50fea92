"""How sure a programme is, when its types were fitted to records."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.options import Progress
from maintopt.base.uncertainty import CANNOT_TELL, FITS_POORLY, Spread, Stability, Uncertainty
from maintopt.errors import MaintoptError
from maintopt.kinds.programme.classes import classify
from maintopt.kinds.programme.layout import StateTables
from maintopt.kinds.programme.model import Programme
from maintopt.kinds.programme.pricing import Valuation
from maintopt.kinds.programme.rules import Chooser, Rule
from maintopt.kinds.programme.solution import ProgrammeSolution
from maintopt.scenario.scenario import Scenario

_DRAWS = 40


def assess(scenario: Scenario[Programme], solution: ProgrammeSolution, progress: Progress | None) -> Uncertainty:
    """Value the register again at each draw, at the same prices: to first order, that is how the optimum moves."""
    listed, shifts = solution.work_list.listed, []
    stays = np.zeros(len(listed))
    for draw in range(_DRAWS):
        if progress:
            progress("valuing the register at draws from the estimates", draw / _DRAWS)
        with suppress(MaintoptError):  # counted as unsolved
            total, actions = _at_draw(scenario.changed(draw=draw).model, solution)
            shifts.append(total - solution.delivery.reference.total)
            stays += actions[listed] == solution.work_list.actions[listed]
    low = high = None
    if 2 * len(shifts) >= _DRAWS:
        low, high = (solution.objective + np.quantile(shifts, [0.025, 0.975], method="hazen")).tolist()
    shares = zip(solution.work_list.jobs(), (stays / _DRAWS).tolist(), strict=True)
    warned = " ".join(map(str, scenario.warnings))
    return Uncertainty(
        context=solution.context,
        goal=solution.goal,
        objective_unit=solution.objective_unit,
        draws=_DRAWS,
        unsolved=_DRAWS - len(shifts),
        objective=Spread("objective", solution.objective, low, high),
        savings=(),
        figures=(),
        decisions=tuple(Stability(job.id, job.action, share) for job, share in shares),
        expected_loss=None,
        fits_poorly=FITS_POORLY in warned,
        inconclusive=CANNOT_TELL in warned,
        notes=(
            "This range is approximate: each draw keeps the prices of the limits that were found at the estimates.",
        ),
    )


def _at_draw(drawn: Programme, solution: ProgrammeSolution) -> tuple[float, Ints]:
    programme, delivery = drawn.with_budget(solution.programme.budget), solution.delivery
    valuation = ranking = Valuation.at(programme, classify(programme), delivery.bound.prices)
    if delivery.rule.valuation is not delivery.reference:
        ranking = Valuation.at(programme, valuation.classes, delivery.rule.valuation.prices)
    tables = StateTables(programme)
    return valuation.total, Chooser(Rule(ranking, delivery.rule.order), tables, 0).actions(tables.start[None])[0]
