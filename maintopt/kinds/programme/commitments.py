"""`committed`: work that is forced, and the checks that it can always be done."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from maintopt.arrays import Floats, Ints, Mask
from maintopt.errors import Problems, listing, quoted
from maintopt.inputs.tables.reading import Columns, Table
from maintopt.inputs.yaml.nodes import Node
from maintopt.inputs.yaml.reader import Reader
from maintopt.kinds.programme.model import FREE, ROUNDING, AssetType, Commitments, Programme
from maintopt.reports.wording import number
from maintopt.scenario.setting import Setting
from maintopt.scenario.table_keys import NumberColumn, read_table_node

_COLUMNS = Columns(("id", "period", "treatment"), labels=("id", "treatment"))


@dataclass(frozen=True, eq=False)
class CommittedRows:
    table: Table
    asset: Ints
    action: Ints
    period: NumberColumn

    def periods(self, setting: Setting, count: int, first_period: int) -> Ints:
        """From 0. Raises InputError."""
        given = self.period.values(setting)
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
                f"{quoted(self.table.columns['id'][row])} has work in this period on line "
                f"{self.table.lines[first[index[row]]]} too. An asset gets one treatment a period, so keep one."
            ),
        )
        return period


def period_index(given: Floats, count: int, first_period: int) -> Ints:
    """From a label or, failing that, a number from 1. It is -1 for neither."""
    index = np.where((given >= first_period) & (given < first_period + count), given - first_period, given - 1)
    return np.where((index >= 0) & (index < count) & (index == np.floor(index)), index, -1).astype(np.intp)


def period_remedy(count: int, first_period: int) -> str:
    labels = "" if first_period == 1 else f", or {first_period} to {first_period + count - 1}"
    return f"Give 1 to {count}{labels}."


def read_committed(
    node: Node, ids: Sequence[str], type_of: Ints, actions: Sequence[Sequence[str]], reader: Reader
) -> CommittedRows | None:
    """None after a fault."""
    if (table := read_table_node(node, reader, _COLUMNS)) is None:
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


def with_commitments(programme: Programme, rows: CommittedRows, period: Ints, problems: Problems) -> Programme:
    """Note any commitment that is not offered in some state that the asset could be in, or could break a limit."""
    committed = Commitments(rows.asset, period, rows.action)
    most = np.zeros((len(committed), programme.limits.shape[1]))
    for row, states in _possible_states(programme, committed):
        asset, action = committed.asset[row], committed.action[row]
        kind = programme.types[programme.type_of[asset]]
        if len(lacking := np.flatnonzero(states & ~kind.offered[action])):
            names = listing(kind.states[at] for at in lacking.tolist())
            problems.error(
                rows.table.place(row),
                f"{quoted(kind.actions[action])} is not offered in {names}, "
                f"where {quoted(programme.ids[asset])} {'could be by then' if period[row] else 'is now'}. "
                "Give the treatment a row of `transitions` there, or commit another.",
            )
        most[row] = programme.size[asset] * kind.uses[:, action, states].max(axis=1)
    use = np.zeros(programme.limits.shape)
    np.add.at(use, period, most)
    for at, limit in np.argwhere(use > ROUNDING * programme.limits).tolist():
        rows_then = np.flatnonzero(period == at)
        rows_then = rows_then[np.argsort(-most[rows_then, limit], kind="stable")]
        what = f"the limit on {quoted(programme.resources[limit - 1])}" if limit else "the budget"
        problems.error(
            rows.table.place(int(rows_then[0])),
            f"the work committed in period {programme.first_period + at} "
            f"({listing((programme.ids[asset] for asset in committed.asset[rows_then].tolist()), 5)}) could take "
            f"{number(use[at, limit], 10)}, but {what} is {number(programme.limits[at, limit], 10)}. "
            "Raise it, or move some of that work to another period.",
        )
    return replace(programme, committed=committed, committed_use=use)


def _possible_states(programme: Programme, committed: Commitments) -> list[tuple[int, Mask]]:
    """For each commitment, the states that wear and any earlier work could have left the asset in."""
    by_asset: dict[int, list[int]] = {}
    for row, asset in enumerate(committed.asset.tolist()):
        by_asset.setdefault(asset, []).append(row)
    largest = [programme.max_sizes(kind) for kind in programme.types]
    thresholds = [np.unique(sizes) for sizes in largest]
    known: dict[tuple[object, ...], list[Mask]] = {}
    found = []
    for asset, rows in by_asset.items():
        index, size = int(programme.type_of[asset]), programme.size[asset]
        schedule = np.full(committed.period[rows].max(), FREE)
        for row in rows:
            schedule[committed.period[row] : committed.period[row] + 1] = committed.action[row]
        key = (index, programme.state[asset], np.searchsorted(thresholds[index], size), schedule.tobytes())
        if key not in known:
            known[key] = _reachable(programme.types[index], programme.state[asset], size <= largest[index], schedule)
        found += [(row, known[key][committed.period[row]]) for row in rows]
    return found


def _reachable(kind: AssetType, start: int, fits: Mask, schedule: Ints) -> list[Mask]:
    found = [np.arange(len(kind.states)) == start]
    for period, forced in enumerate(schedule.tolist()):
        allowed = kind.offered & fits[period] if forced == FREE else np.arange(len(kind.actions))[:, None] == forced
        states = (allowed & found[-1]).ravel()
        for matrix in (kind.effect, kind.wear):
            targets = matrix.indices[states[matrix.entry_rows] & (matrix.data > 0)]
            states = np.bincount(targets, minlength=len(kind.states)) > 0
        found.append(states)
    return found
