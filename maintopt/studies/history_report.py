"""A backtest and a classed log of work orders, as tables and plots."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from maintopt.base.results import Backtest, Units
from maintopt.errors import listing
from maintopt.inputs.table import LINES_PER_FILE
from maintopt.planning.register import Calendar
from maintopt.records.order_log import Orders, Share
from maintopt.records.schema import ORDER_TYPES
from maintopt.reports.figures import COLOURS, draw_bars, label
from maintopt.reports.format import counted, in_money, number, percent
from maintopt.reports.sections import fields_of
from maintopt.reports.tables import (
    COUNT,
    DATE,
    FLAG,
    LABEL,
    NUMBER,
    TEXT,
    Block,
    Column,
    Headline,
    Paragraph,
    Report,
    Table,
    coded,
    measured_in,
    repeated,
    with_unit,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEW_EXPECTED = 5
_MAX_RANKED = 15
_IN_WORDS = {"worse readings": "readings in the worst tenth of their forecast", "falls": "ratings that fell"}


def cut_words(test: Backtest) -> str:
    cut = test.cut
    if isinstance(cut, datetime.date):
        return str(cut)
    is_whole = all(isinstance(each.start, float) and each.start.is_integer() for each in test.periods)
    return f"{test.context.units.time or 'time'} {math.ceil(cut) if is_whole and test.periods else cut:.6g}"


def backtest_sentence(test: Backtest) -> str:
    result = "holds" if test.holds else "misses"
    doubt = ", though so few say little" if test.holds and test.expected < _FEW_EXPECTED else ""
    counted_as = _IN_WORDS.get(test.quantity, test.quantity)
    untested = f" It does not test {listing(test.left_out)}, whose records have no dates." if test.left_out else ""
    return (
        f"The backtest {result}{doubt}: from {cut_words(test)} on there were {test.observed:,} {counted_as}, where "
        f"the model of that time expected {number(test.expected, 3)} (95% range {test.low:,.0f} to {test.high:,.0f})."
        f"{untested}"
    )


def backtest_blocks(test: Backtest) -> Iterator[Block]:
    yield Headline(backtest_sentence(test))
    if not test.holds:
        more = "more" if test.observed > test.high else "fewer"
        yield Paragraph(
            f"There were {more} than chance and the fit's error explain. The plant or its recording may have changed, "
            "or the model may not suit it. Find out which before you act on its advice."
        )
    if test.top_share is not None:
        yield Paragraph(
            f"The 5% of size with the highest predicted rate had {percent(test.top_share, 0)} of the breaks."
        )
    if types := test.types.values():
        columns = [
            Column(None, "Type", TEXT, list(test.types)),
            Column(None, "Counted", TEXT, [each.quantity for each in types]),
            Column(None, "Observed", COUNT, [each.observed for each in types]),
            Column(None, "Expected", NUMBER, [each.expected for each in types], 3),
            Column(None, "95% range", COUNT, [each.low for each in types], highs=[each.high for each in types]),
            Column(None, "Result", TEXT, ["holds" if each.holds else "misses" for each in types]),
        ]
        yield Table(columns, "By type")
    yield _period_table(test)


def _period_table(test: Backtest) -> Table:
    moment = DATE if isinstance(test.cut, datetime.date) else measured_in(test.context.units.time)
    columns = [
        Column("start", "From", moment, [each.start for each in test.periods]),
        Column("observed", "Observed", COUNT, [each.observed for each in test.periods]),
        Column("expected", "Expected", NUMBER, [each.expected for each in test.periods], 3),
    ]
    return Table(columns, f"{test.quantity.capitalize()} by period")


def backtest_sheet(test: Backtest) -> Table:
    """A row per period, each with the verdict on the whole."""
    whole = [
        ("total_observed", COUNT, test.observed),
        ("total_expected", NUMBER, test.expected),
        ("low", COUNT, test.low),
        ("high", COUNT, test.high),
        ("holds", FLAG, test.holds),
    ]
    size = len(test.periods)
    return _period_table(test).with_columns(
        *(Column(name, None, form, repeated(cell, size)) for name, form, cell in whole)
    )


def backtest_document(test: Backtest) -> dict[str, Any]:
    fields = fields_of(test, "cut", "quantity", "observed", "expected", "low", "high", "holds", "periods")
    if "breaks" in test.quantity:
        fields["top_share"] = test.top_share
    if test.types:
        fields["types"] = [{"name": name} | backtest_document(each) for name, each in test.types.items()]
        fields["left_out"] = list(test.left_out)
    return fields


def draw_backtest(test: Backtest, figure: Figure) -> None:
    """The running count against the expected one, with the range at the end."""
    axes, moments = figure.subplots(), np.array([*(each.start for each in test.periods), test.today])
    observed, expected = np.cumsum([(0, 0), *((each.observed, each.expected) for each in test.periods)], axis=0).T
    axes.plot(moments, observed, "o-", color="0.25", markersize=4, label="observed")
    axes.plot(moments, expected, color=COLOURS[1], label="expected")
    axes.plot(moments[[-1, -1]], [test.low, test.high], "_-", color=COLOURS[1], alpha=0.6, lw=4, label="95% range")
    axes.set(title=f"The backtest {'holds' if test.holds else 'misses'}", ylim=(0, None))
    axes.set_ylabel(label(f"{test.quantity.capitalize()} since {cut_words(test)}", 60))
    if isinstance(test.cut, datetime.date):
        figure.autofmt_xdate()
    else:
        axes.set_xlabel(f"Time ({label(test.context.units.time_name)})")
    axes.legend(loc="upper left")


def share_table(shares: Sequence[Share], heading: str, units: Units, title: str = "") -> Table:
    has_costs = shares[0].cost is not None
    columns = [
        Column("name", heading, TEXT, [each.name for each in shares]),
        Column("orders", "Orders", COUNT, [each.orders for each in shares]),
        Column("failures", "Failures", COUNT, [each.failures for each in shares]),
        Column("cost", "Cost" if has_costs else None, measured_in(units.money), [each.cost for each in shares], 4),
    ]
    return Table(columns, f"{title or f'{heading}s'}, by {'cost' if has_costs else 'failures'}", rows_are="names")


def _rankings(orders: Orders) -> list[Table]:
    named = {"Component": orders.components, "Machine": orders.machines}
    return [share_table(shares, heading, orders.context.units) for heading, shares in named.items() if shares]


def orders_blocks(orders: Orders) -> Iterator[Block]:
    work, units = sum(each.orders for each in orders.machines), orders.context.units
    tops = []
    for top in (shares[0] for shares in (orders.components, orders.machines) if len(shares) > 1):
        size = counted(top.failures, "failure") if top.cost is None else in_money(top.cost, units, 4)
        tops.append(f"{top.name} ({size})")
    most = "The most failures are on" if orders.machines and orders.machines[0].cost is None else "The most is spent on"
    top_words = f" {most} {', and on '.join(tops)}." if tops else ""
    yield Headline(f"Of {counted(len(orders.types), 'order')}, {work:,} are renewals or repairs.{top_words}")
    yield from (replace(table.first(_MAX_RANKED), remedy="--format json gives all") for table in _rankings(orders))
    pairs, sizes = np.unique(np.column_stack([orders.types, orders.whys.codes]), axis=0, return_counts=True)
    rows = [
        (ORDER_TYPES[sort], orders.whys.distinct[why], size)
        for (sort, why), size in zip(pairs.tolist(), sizes.tolist(), strict=True)
    ]
    columns = [Column(None, "Type"), Column(None, "Why"), Column(None, "Orders", COUNT)]
    yield Table.from_rows(
        columns, rows, "How the orders were classed", caption="--format csv or json lists each order."
    )


def orders_sheet(orders: Orders) -> Table:
    log, table, time = orders.log, orders.log.table, measured_in(orders.log.time_unit)
    ids, component = table.columns["id"], table.columns.get("component")
    files, lines = np.divmod(table.lines, LINES_PER_FILE)
    days = Calendar(log.time_unit, log.are_dates, None).column(
        "date", None, np.where(np.isnan(log.days) | log.by_reading, np.inf, log.days)
    )
    columns = [
        Column("line", None, LABEL, lines),
        Column("id", None, TEXT, coded(ids.distinct, ids.codes)),
        Column(
            "component",
            None,
            TEXT,
            coded([cell or None for cell in component.distinct], component.codes)
            if component
            else repeated(None, len(table)),
        ),
        days,
        Column("type", None, TEXT, coded(ORDER_TYPES, orders.types)),
        Column("why", None, TEXT, coded(orders.whys.distinct, orders.whys.codes)),
        Column("life", None, time, orders.lives),
        *(
            [Column("reading", None, time, table.loose_numbers("reading") * table.columns["reading"].scale)]
            if log.by_reading
            else []
        ),
        *([Column("file", None, TEXT, coded(table.files, files))] if table.files else []),
    ]
    return Table(columns, "Orders", more=_rankings(orders))


def orders_document(orders: Orders) -> dict[str, Any]:
    return fields_of(orders, "counts", "machines", "components") | {"orders": orders_sheet(orders).records()}


def draw_orders(orders: Orders, figure: Figure) -> None:
    """The components that cost most; or the machines, where there is one component."""
    shares = (orders.components if len(orders.components) > 1 else orders.machines)[:_MAX_RANKED]
    has_costs, money = all(each.cost is not None for each in shares), orders.context.units.money
    values = [each.failures if each.cost is None else each.cost for each in shares]
    figure.set_size_inches(8, 0.9 + 0.25 * len(shares))
    title = with_unit("Cost of the work on record", money) if has_costs else "Failures on record"
    draw_bars(figure, title, [each.name for each in shares], values, [COLOURS[0]] * len(shares), 3)


BACKTEST_REPORT = Report(Backtest, backtest_blocks, backtest_document, backtest_sheet, draw_backtest)
ORDERS_REPORT = Report(Orders, orders_blocks, orders_document, orders_sheet, draw_orders)
