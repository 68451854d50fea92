"""The records of a programme's types: a log of breaks joined to the register, and several types' records as one."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Mask
from maintopt.base.results import Context, Fit
from maintopt.errors import InputError, MaintoptError, Place, quoted
from maintopt.inputs.dates import first_days, years_of
from maintopt.inputs.schema import Bounded
from maintopt.kinds.programme.register import Assets
from maintopt.numerics.distributions import Distribution
from maintopt.records.common import YEARS, lie_within
from maintopt.records.evidence import Prediction, Span
from maintopt.records.fitted import Foretelling
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.scenario import Records

if TYPE_CHECKING:
    from maintopt.records.breaks import BreakLog, FittedBreaks


@dataclass(frozen=True, eq=False)
class TypeBreaks:
    """A type's log of breaks. Parameters may move the sizes and ages of its assets, so those join it in a context."""

    log: BreakLog
    register: Assets
    is_own: Mask
    first_period: Bounded
    _latest: list[FittedBreaks] = field(default_factory=list, init=False, repr=False)

    def _fitted(self, context: BuildContext) -> FittedBreaks:
        from maintopt.records.breaks import FittedBreaks

        first, span = context.value(self.first_period), self.log.span
        ages, size = self.register.ages(context, first)[self.is_own], self.register.size.values(context)[self.is_own]
        if (given := self.register.today(first)) is None:
            message = "the breaks can be set against the assets' ages only if today is known. Add `as_of`."
            raise InputError.at(Place(self.log.table.file), message, "no-today", "as_of")
        today = self.log.moment_of(given, "as_of")
        installed = today - ages / span.scale
        if not any(np.array_equal((size, installed), (each.size, each.installed)) for each in self._latest):
            self._latest[:] = [FittedBreaks(self.log, self.register.ids, self.is_own, size, installed, today)]
        return self._latest[0]

    def law_and_factors(self, context: BuildContext) -> tuple[Distribution, Floats]:
        """At the estimates, or at the context's draw. Raises InputError or NoAnswerError."""
        fitted = self._fitted(context)
        law = fitted.value(fitted.fixed(context), context)
        return law.distribution, law.factors(fitted.watch)

    def result(self, context: Context, build_context: BuildContext) -> Fit:
        return self._fitted(build_context).result(context, build_context)

    @property
    def span(self) -> Span:
        return self.log.span

    def predict(self, starts: Floats, context: BuildContext) -> Prediction:
        return self._fitted(context).predict(starts, context)


@dataclass(frozen=True, eq=False, kw_only=True)
class FitsByType(Fit):
    """The fits of several types, as one answer. An estimate is named `type.name`."""

    shown_as = "programme fits"

    types: Mapping[str, Fit]


@dataclass(frozen=True, eq=False)
class RecordsByType:
    records: Mapping[str, Records]

    def result(self, context: Context, build_context: BuildContext) -> FitsByType:
        fits, counts = {}, Counter[str]()
        for name, records in self.records.items():
            fit = records.result(context, build_context)
            assert isinstance(fit, Fit)
            fits[name] = fit
            counts.update(fit.counts)
        return FitsByType(
            context=context,
            notes=tuple(f"{name}: {note}" for name, fit in fits.items() for note in fit.notes),
            own_warnings=tuple(warning for fit in fits.values() for warning in fit.own_warnings),
            estimates=tuple(
                replace(each, name=f"{name}.{each.name}") for name, fit in fits.items() for each in fit.estimates
            ),
            log_likelihood=sum(fit.log_likelihood for fit in fits.values()),
            counts=dict(counts),
            types=fits,
        )

    @cached_property
    def _dated(self) -> Mapping[str, tuple[Foretelling, Span]]:
        """The types whose records say when. Raises InputError if there is none."""
        dated, fault = {}, InputError([])
        for name, records in self.records.items():
            try:
                assert isinstance(records, Foretelling)  # before Python 3.12 this reads `span` too
                dated[name] = records, records.span
            except InputError as error:
                fault = error
        if not dated:
            raise fault
        return dated

    @cached_property
    def span(self) -> Span:
        """Where some types have dates and others years, a year counts as its first day."""
        spans = [span for _, span in self._dated.values()]
        lead, ends = max(spans, key=lambda span: span.are_dates), []
        for name, (_, span) in self._dated.items():
            own = np.array([span.first, span.today])
            if span.are_dates != lead.are_dates and not lie_within(own, YEARS):
                message = (
                    f"type {quoted(name)} has times in its records where others have dates, so no one cut suits all."
                )
                raise InputError.at(None, f"{message} Give all of them dates.")
            ends.append(own if span.are_dates == lead.are_dates else first_days(np.floor(own)))
        is_whole = all(span.has_whole_times for span in spans)
        return replace(lead, first=float(np.min(ends)), today=float(np.max(ends)), has_whole_times=is_whole)

    def predict(self, starts: Floats, context: BuildContext) -> Prediction:
        """The sum. The types are fitted apart, so their errors add as those of independent counts do."""
        types = {}
        for name, (records, span) in self._dated.items():
            try:
                types[name] = records.predict(
                    starts if span.are_dates == self.span.are_dates else years_of(starts), context
                )
            except MaintoptError as error:
                why = error.problems[0].message if isinstance(error, InputError) else error
                raise InputError.at(None, f"of type {quoted(name)}, {why}") from None
        each = list(types.values())
        observed, expected = np.sum([(own.observed, own.expected) for own in each], axis=0)
        below, above = (
            math.hypot(*(getattr(own, end) - own.expected.sum() for own in each)) for end in ("low", "high")
        )
        breaks = [(own.top_share, own.observed.sum()) for own in each if own.top_share is not None]
        top_share = (
            float(sum(share * count for share, count in breaks) / sum(count for _, count in breaks)) if breaks else None
        )
        quantity = " and ".join(dict.fromkeys(own.quantity for own in each))
        low, high = max(round(expected.sum() - below), 0), round(expected.sum() + above)
        left_out = tuple(name for name in self.records if name not in types)
        return Prediction(quantity, observed, expected, low, high, top_share, types, left_out)
