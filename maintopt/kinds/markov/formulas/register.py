"""The states of a register's assets, from a column for each variable or from their names."""

from __future__ import annotations

import numpy as np

from maintopt.arrays import Ints
from maintopt.base.variables import Variable, VariableStates
from maintopt.errors import InputError, Place, listing, quoted
from maintopt.inputs.table import DataTable
from maintopt.kinds.markov.formulas.names import whole_numbers
from maintopt.planning.register import Register


def states_in(register: Register, states: VariableStates) -> Ints:
    """Raises InputError. A work list has both forms, and can be read back if they agree."""
    table, names = register.table, [variable.name for variable in states.variables]
    register.used |= {"state", *names}
    lacking = [name for name in names if name not in table]
    if lacking and "state" not in table:
        message = f"the register needs a column for each variable, or `state`. It lacks {listing(lacking)}."
        raise InputError.at(Place(table.file), f"{message} Add that, or name yours with `columns`.", option="columns")
    given = {each.name: _positions(table, each, register.time_unit) for each in states.variables if each.name in table}
    positions = _named(table, states) if "state" in table else given
    for name, own in given.items():
        table.refuse(name, own != positions[name], lambda row: "it disagrees with `state`. Keep one of them.")
    found = states.find(list(positions.values()))

    def unreachable(row: int) -> str:
        state = VariableStates(states.variables, np.ravel_multi_index(tuple(positions.values()), states.shape))[row]
        return (
            f"no policy reaches {quoted(state, 400)} from `start`, so the model has no such state. Mend the row; or, "
            "if it is right, let `start` or some action lead there."
        )

    table.refuse("state" if "state" in table else names[0], found < 0, unreachable)
    return found


def _positions(table: DataTable, variable: Variable, time_unit: str) -> Ints:
    if variable.words:
        return table.indices(variable.name, variable.words, f"value of {variable.name}")
    positions, column = whole_numbers(table, variable.name, time_unit) - variable.low, table.columns[variable.name]
    cause = f"is outside the variable's range of {variable.low} to {variable.value(variable.size - 1)}. Widen that."
    is_outside = (positions < 0) | (positions >= variable.size)
    table.refuse(variable.name, is_outside, lambda row: f"{quoted(column[row])} {cause}")
    return positions


def _named(table: DataTable, states: VariableStates) -> dict[str, Ints]:
    """By variable, its position in each cell such as `age=3,grade=worn`."""
    column = table.columns["state"]
    cells = [[part.partition("=") for part in "".join(cell.split()).split(",")] for cell in column.distinct]
    pairs = [{name: value for name, _, value in cell} if len(cell) == len(states.variables) else {} for cell in cells]
    positions = {
        each.name: np.array([_position(each, own.get(each.name, "")) for own in pairs], dtype=int)[column.codes]
        for each in states.variables
    }
    cause = f"is no state. Give each variable one of its values, as in {quoted(states[0], 400)}."
    table.refuse("state", np.min(list(positions.values()), axis=0) < 0, lambda row: f"{quoted(column[row])} {cause}")
    return positions


def _position(variable: Variable, text: str) -> int:
    """-1 where it is none of the variable's values."""
    if variable.words:
        return variable.words.index(text) if text in variable.words else -1
    is_whole = text.removeprefix("-").isdecimal() and len(text) < 12
    return int(text) - variable.low if is_whole and 0 <= int(text) - variable.low < variable.size else -1
