"""From an inspected asset's readings and work to its chance of each state."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import Problem, quoted
from maintopt.kinds.inspection.hidden.plant import Plant
from maintopt.kinds.inspection.outlook import Wear
from maintopt.pomdp.controller import distinct_rows
from maintopt.pomdp.histories import (
    BLANK,
    Filter,
    Histories,
    ages_at_first_visit,
)
from maintopt.pomdp.model import HiddenModel
from maintopt.pomdp.process import times_each
from maintopt.pomdp.solver.search import Found
from maintopt.pomdp.solving import long_run_arrivals


class Tracker:
    def __init__(self, model: HiddenModel[Plant], found: Found, histories: Histories) -> None:
        self._model, self._found, self._histories, self._plant = model, found, histories, model.plant
        plant, process, asset = model.plant, model.process, model.plant.asset
        self._count, readings = len(asset.states), histories.readings
        if plant.is_state_seen:
            message = "the cell is empty. Give the state that was found."
            histories.table.refuse(histories.reading_column, readings == BLANK, lambda row: message)
        likelihood = process.likelihood[: len(plant.methods), : self._count]
        is_read = (readings != BLANK) & ~process.is_announcement[readings]
        self.methods = histories.techniques([at.name or "inspection" for at in plant.methods], likelihood, is_read)
        # A row without a reading says only that no failure was announced.
        unread = np.tile(~asset.announced[:, None], (len(likelihood), 1, 1))
        self._likelihood: Floats = np.concatenate([likelihood, unread], axis=2)
        self.done = histories.column("action", [work.name for work in asset.works])
        self._moves = np.array([work.chances + np.diag(1.0 * ~work.offered) for work in asset.works])
        self._offered = np.array([work.offered for work in asset.works])
        finite = asset.intervals[np.isfinite(asset.intervals)]
        self.ages = ages_at_first_visit(histories, float(finite.max(initial=0)))
        waited = histories.calendar.since(histories.seen).max(), np.ptp(histories.seen) / histories.calendar.scale
        self.wear = Wear(asset, float(np.nanmax([0, *waited, *self.ages, *finite])) or 1.0)
        self._filter, self._unmended = Filter(histories, process, self._count), np.zeros(len(readings), dtype=bool)

    def beliefs(self) -> Floats:
        """At each asset's last row: after its reading, and before its action."""
        histories, seen = self._histories, self._histories.seen
        for assets, rows, before in histories.visits():
            if before is None:
                arrived = self._priors()
            else:
                gaps = (seen[rows] - seen[before]) / histories.calendar.scale
                arrived = self.wear.after(self._worked(self._filter.beliefs[assets], before), gaps)
            self._filter.update(assets, rows, arrived, self._likelihood_at(rows))
        return self._filter.beliefs

    def _likelihood_at(self, rows: Ints) -> Floats:
        """An action that is offered only after an announced failure tells of one."""
        found, done = self._likelihood[self.methods[rows], :, self._histories.readings[rows]], self.done[rows]
        is_unread = (self._histories.readings[rows] == BLANK) & (done != BLANK)
        repairs = is_unread & ~(self._offered @ ~self._plant.asset.announced)[done]
        found[repairs] = self._offered[done[repairs]]
        self._filter.expect(rows[repairs])
        wrong = np.zeros(len(self.done), dtype=bool)
        wrong[rows] = (done != BLANK) & ~(self._offered[done] & (found > 0)).any(axis=1)
        if wrong.any():
            column = self._histories.table.columns["action"]
            self._histories.table.refuse(
                "action", wrong, lambda row: f"{quoted(column[row])} is not offered on this finding."
            )
        return found

    def _priors(self) -> Floats:
        asset, is_known = self._plant.asset, ~np.isnan(self.ages)
        priors = self.wear.after(np.tile(asset.start, (len(self.ages), 1)), np.where(is_known, self.ages, 0))
        if not is_known.all():
            every = np.ones(self._model.process.option_count, dtype=bool)
            priors[~is_known] = long_run_arrivals(self._model, self._found, every)[: self._count]
        return priors

    def _worked(self, beliefs: Floats, rows: Ints) -> Floats:
        """After the rows' actions. An announced failure with none must have been mended, since the asset went on."""
        done = self.done[rows].copy()
        unmended = (done == BLANK) & (beliefs @ self._plant.asset.announced > 0.5)
        if unmended.any():
            done[unmended] = self._plant.parts(self.options(beliefs[unmended], done[unmended]))[0]
            self._unmended[rows[unmended]] = True
        return self.moved(beliefs, done)

    def moved(self, beliefs: Floats, works: Ints) -> Floats:
        return np.where(works[:, None] == BLANK, beliefs, times_each(beliefs, self._moves, np.maximum(works, 0)))

    def options(self, beliefs: Floats, done: Ints) -> Ints:
        """The best for each belief; among those with the action that was done, if one was."""
        process = self._model.process
        first, kind = distinct_rows(np.column_stack([beliefs, done]).view(np.int64))
        works = self._plant.parts(np.arange(process.option_count))[0]
        whole = np.pad(beliefs[first], ((0, 0), (0, process.state_count - self._count)))
        return self._found.best_options(whole, (done[first, None] == BLANK) | (done[first, None] == works))[kind]

    def warnings(self) -> Iterator[Problem]:
        yield from self._filter.warnings()
        if len(rows := self._histories.rows[self._unmended]):
            yield Problem(
                rows.place, f"a failure has no `action` ({rows}), so the rule's own is taken to have been done."
            )
