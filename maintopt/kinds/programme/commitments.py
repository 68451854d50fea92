"""A programme's committed jobs: their table, and the most that they could take of each limit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.allocation.knapsacks import ROUNDING
from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Diagnostics, listing, quoted
from maintopt.inputs.schema import Reader
from maintopt.inputs.table import Columns, DataTable
from maintopt.inputs.yaml import Node
from maintopt.kinds.programme.model import FREE, AssetType, Commitments, Programme
from maintopt.reports.format import number
from maintopt.scenario.parameters import BuildContext
from maintopt.scenario.tables import NumberColumn, read_table_node

_COMMITMENT_COLUMNS = Columns(("id", "period", "treatment"), labels=("id", "treatment"))


@dataclass(frozen=True, eq=False)
class CommittedRows:
    table: DataTable
    asset: Ints
    action: Ints
    period: NumberColumn

    def periods(self, context: BuildContext, count: int, first_period: int) -> Ints:
        """The period of each row, from 0. Raises InputError."""
        given = self.period.values(context)
        period = period_index(given, count, first_period)
        self.table.refuse(
            "period",
            (period < 0) & ~np.isnan(given),
            lambda row: f"there is no period {given[row]:g}. {period_remedy(count, first_period)}",
        )
        _, first, index = np.unique(self.asset * np.int64(count) + period, return_index=True, return_inverse=True)
        self.table.refuse(
            "id",
            (first[index] != np.arange(len(period))) & (period >= 0),
            lambda row: (
                f"{quoted(self.table.columns['id'][row])} has work in this period on "
                f"{self.table.rows.line(first[index[row]])} too. An asset gets one treatment a period, so keep one."
            ),
        )
        return period

    def added_to(self, programme: Programme, period: Ints, problems: Diagnostics) -> Programme:
        """The programme with this work. A job of the first period must be one that is offered."""
        committed = Commitments(self.asset, period, self.action)
        most = np.zeros((1 + len(programme.resources), len(committed)))
        for row, states in _possible_states(programme, committed):
            asset, action = self.asset[row], self.action[row]
            kind, state = programme.types[programme.type_of[asset]], programme.state[asset]
            if not period[row] and not kind.available[action, state]:
                problems.error(
                    self.table.place(row),
                    f"{quoted(kind.actions[action])} is not offered in {quoted(kind.states[kind.band[state]])}, where "
                    f"{quoted(programme.ids[asset])} is now. Give it a row of `transitions` there, or commit another.",
                )
            else:
                most[:, row] = programme.size[asset] * kind.uses[:, action, states].max(axis=1)
        return replace(programme, committed=replace(committed, most=most))

    def check_limits(self, programme: Programme, problems: Diagnostics) -> None:
        """Note each limit that the work could break."""
        committed, funding, regions = programme.committed, programme.funding, programme.budget_count
        assert committed.most is not None
        budget = "the budget" if funding.name is None else f"the budget {quoted(funding.name)}"
        names = [f"{budget} of {quoted(name)}" for name in funding.regions] or [budget]
        names += [f"the limit on {quoted(name)}" for name in programme.resources]
        for period, limit in np.argwhere(programme.committed_use > ROUNDING * programme.limits).tolist():
            is_within = (funding.region_of[committed.asset] == limit) | (limit >= regions)
            rows = np.flatnonzero((committed.period == period) & is_within)
            rows = rows[np.argsort(-committed.most[max(limit + 1 - regions, 0), rows], kind="stable")]
            level = programme.price_level[period] if limit < regions else 1.0
            use, most = (
                number(level * each[period, limit], 10) for each in (programme.committed_use, programme.limits)
            )
            problems.error(
                self.table.place(int(rows[0])),
                f"the work committed in period {programme.first_period + period} "
                f"({listing((programme.ids[asset] for asset in committed.asset[rows].tolist()), 5)}) could take "
                f"{use}, but {names[limit]} is {most}. Raise it, or move some of that work to another period.",
            )


def period_index(given: Floats, count: int, first_period: int) -> Ints:
    """A period's index from its label or, failing that, a number from 1. It is -1 for neither."""
    index = np.where((given >= first_period) & (given < first_period + count), given - first_period, given - 1)
    return np.where((index >= 0) & (index < count) & (index == np.floor(index)), index, -1).astype(np.intp)


def period_remedy(count: int, first_period: int) -> str:
    labels = "" if first_period == 1 else f", or {first_period} to {first_period + count - 1}"
    return f"Give 1 to {count}{labels}."


def read_committed(
    node: Node, ids: Sequence[str], type_of: Ints, actions: Sequence[Sequence[str]], reader: Reader
) -> CommittedRows | None:
    """The table `committed`: work that is forced. None after a fault."""
    if (table := read_table_node(node, reader, _COMMITMENT_COLUMNS)) is None:
        return None
    period = NumberColumn.read(table, "period", reader)
    with reader.problems.collecting():
        asset, names = table.indices("id", ids, "asset"), table.texts("treatment")
        known = [actions[kind] for kind in type_of[asset].tolist()]
        action = np.array([own.index(name) if name in own else -1 for name, own in zip(names, known, strict=True)])
        table.refuse(
            "treatment",
            action < 0,
            lambda row: (
                f"{quoted(ids[asset[row]])} has no treatment {quoted(names[row])}. Use one of {listing(known[row])}."
            ),
        )
        return CommittedRows(table, asset, action, period)
    return None


def _possible_states(programme: Programme, committed: Commitments) -> list[tuple[int, Mask]]:
    """For each commitment, the states that wear and any earlier work could have left the asset in."""
    by_asset: dict[int, list[int]] = {}
    for row, asset in enumerate(committed.asset.tolist()):
        by_asset.setdefault(asset, []).append(row)
    known: dict[tuple[object, ...], list[Mask]] = {}
    possible = []
    for asset, rows in by_asset.items():
        index, schedule = int(programme.type_of[asset]), np.full(committed.period[rows].max(), FREE)
        for row in rows:
            schedule[committed.period[row] : committed.period[row] + 1] = committed.action[row]
        if (key := (index, programme.state[asset], schedule.tobytes())) not in known:
            known[key] = _reachable(programme.types[index], programme.state[asset], schedule)
        possible += [(row, known[key][committed.period[row]]) for row in rows]
    return possible


def _reachable(kind: AssetType, start: int, schedule: Ints) -> list[Mask]:
    reached = [np.arange(len(kind)) == start]
    for forced in schedule.tolist():
        allowed = kind.available if forced == FREE else np.arange(len(kind.actions))[:, None] == forced
        states = (allowed & reached[-1]).ravel()
        for matrix in (kind.effect, kind.wear):
            targets = matrix.indices[states[matrix.entry_rows] & (matrix.data > 0)]
            states = np.bincount(targets, minlength=len(kind)) > 0
        reached.append(states)
    return reached
