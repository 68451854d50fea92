"""An inspection scenario's numbers at many points, less those that are faulty or change the model's shape."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.base.uncertainty import DRAWS
from maintopt.errors import InputError, Problems
from maintopt.kinds.inspection.actions import WorkSpec
from maintopt.kinds.inspection.model import Asset
from maintopt.kinds.inspection.stack import AssetStack
from maintopt.kinds.inspection.template import MAX_RATE_RATIO, InspectionTemplate
from maintopt.scenario.amounts import Picked
from maintopt.scenario.setting import Setting


class Swept(NamedTuple):
    points: Ints
    stack: AssetStack
    intervals: Floats  # a row for each point, or one for all
    start: Floats


def swept_stack(template: InspectionTemplate, asset: Asset, setting: Setting) -> Swept:
    """`asset` is the model at any one point. Raises UnevenBatchError."""
    assert setting.invalid is not None
    shared, count, invalid = template.shared, len(asset.states), setting.invalid
    works = [_work(spec, count, setting) for spec in template.works]
    for (chances, *_), work in zip(works, asset.works, strict=True):
        invalid |= ((chances.sum(axis=2) > 0) != work.offered).any(axis=1)
    by_offer = (
        np.stack(np.broadcast_arrays(*each), axis=1)[:, asset.offers.works, asset.offers.states]
        for each in zip(*works, strict=True)
    )
    stack = AssetStack(
        asset=asset,
        rates=_matrices(template, _rates(template, setting)),
        entry_cost=_by_state(shared.amounts.get("entry_cost"), count, setting),
        state_cost_rate=_by_state(shared.amounts.get("state_cost_rate"), count, setting),
        inspection_cost=_by_state(template.inspection.get("cost"), count, setting),
        inspection_duration=_by_state(template.inspection.get("duration"), count, setting, signed=False),
        downtime_cost_rate=np.reshape(shared.price(setting), (-1, 1, 1)),
        discount_rate=np.reshape(setting.criterion.discount_rate if asset.discount_rate else 0.0, (-1, 1, 1)),  # type: ignore[arg-type]
        **dict(zip(("chances", "cost", "duration"), by_offer, strict=True)),
    )
    intervals, start = _intervals(template, asset, setting), shared.start(setting)
    setting.problems.raise_errors()
    invalid |= _is_irregular(stack.rates, asset)
    if (given := shared.amounts.get("state_cost_rate")) and given.cells is not None:
        invalid |= stack.state_cost_rate[:, 0, asset.announced].any(axis=1)
    points = np.flatnonzero(~invalid)

    def valid(numbers: Floats) -> Floats:
        return numbers if len(numbers) == 1 else numbers[points]

    stack = replace(stack, **{field.name: valid(vars(stack)[field.name]) for field in fields(stack)[1:]})  # type: ignore[arg-type]
    return Swept(points, stack, valid(intervals), np.broadcast_to(valid(start), (len(points), count)))


def drawn_rates(template: InspectionTemplate, asset: Asset, setting: Setting) -> tuple[Ints, Floats]:
    """The draws, and the matrix of rates in each."""
    rates = _matrices(template, np.concatenate([_rates(template, replace(setting, draw=at)) for at in range(DRAWS)]))
    draws = np.flatnonzero(~_is_irregular(rates, asset))
    return draws, rates[draws]


def _by_state(given: Picked | None, count: int, setting: Setting, *, signed: bool = True) -> Floats:
    numbers = np.zeros((1, 1, 1)) if given is None else given.evaluate(setting, signed=signed)
    return np.broadcast_to(numbers, (len(numbers), 1, count))


def _work(spec: WorkSpec, count: int, setting: Setting) -> list[Floats]:
    """The chances, the cost and the duration, by point and by state before and after."""
    rows, found = spec.transitions, spec.transitions.evaluate(setting)[0]
    chances = np.zeros((len(found), count, count))
    chances[:, rows.states[rows.entry_rows], rows.columns] = found[:, 0]
    amounts = (
        _by_state(spec.amounts.get(key), count**2, setting, signed=key == "cost") for key in ("cost", "duration")
    )
    return [chances, *(amount.reshape(-1, count, count) for amount in amounts)]


def _rates(template: InspectionTemplate, setting: Setting) -> Floats:
    """By point, in file order."""
    given = [math.nan if at.rate is None else setting.number(at.rate, "a rate", at_least=0) for at in template.rates]
    rates = np.array(np.broadcast_arrays(0.0, *map(np.ravel, [0.0, *given])))[2:].T
    if template.records is None:
        return rates
    return template.records.rates(rates[0] if len(rates) == 1 else rates, setting)[None]


def _matrices(template: InspectionTemplate, rates: Floats) -> Floats:
    matrices = np.zeros((len(rates), len(template.hidden), len(template.hidden)))
    matrices[:, [spec.source for spec in template.rates], [spec.target for spec in template.rates]] = rates
    return matrices


def _is_irregular(rates: Floats, asset: Asset) -> Mask:
    """Where other moves are possible than in `asset`, or a rate is past the limits."""
    least, most = rates.min(axis=(1, 2), where=rates > 0, initial=np.inf), rates.max(axis=(1, 2))
    within = (least >= np.maximum(most / MAX_RATE_RATIO, 1e-100)) & np.isfinite(most)
    return ((rates > 0) != (asset.rates > 0)).any(axis=(1, 2)) | ~within


def _intervals(template: InspectionTemplate, asset: Asset, setting: Setting) -> Floats:
    assert setting.invalid is not None
    if not any(np.ndim(setting.values[name]) for name in template.intervals.names):
        return asset.intervals[None]
    rows = np.zeros((len(setting.invalid), len(asset.intervals)))
    columns = {name: np.broadcast_to(np.ravel(setting.values[name]), len(rows)) for name in template.intervals.names}
    for point, row in enumerate(rows):
        values = {name: float(column[point]) for name, column in columns.items()}
        alone = replace(setting, values=values, problems=Problems(), invalid=None)
        with suppress(InputError):
            found = template.allowed_intervals(alone)
            if len(found) == len(row) and not alone.problems.error_count:
                row[:] = found
    setting.invalid[~(rows[:, 0] > 0)] = True
    return rows
