"""Cassandra's .pomdp format, read as a scenario of kind markov.

The text is cut into statements, which fill arrays; later entries overwrite earlier ones. The arrays become the located
nodes of a scenario, which is then checked like any other.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.errors import MAX_PROBLEMS_SHOWN, Diagnostics, InputError, Place, listing, quoted, suggestion
from maintopt.inputs.digits import digits_of
from maintopt.inputs.expressions import MAX_NUMBER, PLAIN_NUMBER
from maintopt.inputs.yaml import ListNode, MapNode, Node, Scalar

_HEADS = ("discount", "values", "states", "actions", "observations", "start", "T", "O", "R")

_SIGNS = {"-", "+"}
_COMMENT = re.compile("#[^\n]*")
_HEAD = re.compile(rf"(?<![^\s:])({'|'.join(_HEADS)}|start\s+(?:include|exclude))\s*:")

_MAX_NAMES = {"states": 300, "actions": 1000, "observations": 200}
_MAX_CELLS = 2_000_000  # actions times states times states
_MAX_REWARD_CELLS = 20_000_000  # the same times observations, where a reward depends on the observation
_MAX_CELLS_WRITTEN = 2_000_000_000

_AXES = {
    "T": ("actions", "states", "states"),
    "O": ("actions", "states", "observations"),
    "R": ("actions", "states", "states", "observations"),
}


def parse_pomdp(file: str, text: str, problems: Diagnostics) -> MapNode:
    """The scenario that a .pomdp file stands for. Raises InputError."""
    parsed = _PomdpFile(file, text, problems)
    _require_rows(parsed, problems)
    nodes, settings = _Nodes(parsed), parsed.settings
    sense, start = _sense(parsed, problems), settings.get("start", _Statement("start", 1))
    is_row = len(start.values) == len(parsed.names["states"])
    digits = np.array([digits_of(word) for word in start.values]) if is_row else None
    objective: dict[str, Node] = {
        "goal": nodes.text("profit" if sense == "reward" else "cost", 1),
        "start": nodes.row(parsed.start(), "states", start.line, digits),
    }
    if given := settings.get("discount"):
        objective["discount"] = nodes.text(repr(float(parsed.numbers(given, signed=True)[0])), given.line)
    states = ListNode(file, settings["states"].line)
    states.items = [nodes.text(name, states.line) for name in parsed.names["states"]]
    actions = {name: nodes.action(number, sense) for name, number in parsed.names["actions"].items()}
    keys: dict[str, Node] = {"states": states, "announced": ListNode(file, 1), "objective": nodes.mapping(objective, 1)}
    return nodes.mapping(keys | {"actions": nodes.mapping(actions, settings["actions"].line)}, 1)


def _sense(parsed: _PomdpFile, problems: Diagnostics) -> str:
    """Whether R is a `reward` or a `cost`."""
    if given := parsed.settings.get("values"):
        if (sense := given.values[0].removesuffix("s")) not in ("reward", "cost"):
            message = f"`values:` is reward or cost, not {quoted(given.values[0])}."
            raise InputError.at(Place(parsed.file, given.line), message)
        return sense
    if not (parsed.arrays["R"] < 0).any():
        message = "no R is negative, so they may be costs or rewards. Add the line `values: cost` or `values: reward`."
        raise InputError.at(Place(parsed.file, 1), message, "values-not-given", "values")
    problems.note("There is no `values:` line and some R is negative, so R is taken as rewards.")
    return "reward"


def _require_rows(parsed: _PomdpFile, problems: Diagnostics) -> None:
    states = list(parsed.names["states"])
    for head, what in (("T", "where it leads from"), ("O", "what is observed on reaching")):
        for action, number in parsed.names["actions"].items():
            if len(lacking := np.flatnonzero(~parsed.arrays[head][number].any(axis=1)).tolist()):
                line = int(parsed.lines[head][number, lacking[0]]) or parsed.settings["actions"].line
                message = f"for {quoted(action)}, nothing says {what} {listing(states[state] for state in lacking)}."
                problems.error(
                    Place(parsed.file, line), f"{message} Add `{head}: {action} : {states[lacking[0]]}` and a row."
                )
    problems.raise_errors()


@dataclass(frozen=True)
class _Statement:
    """`T: run : good 0.9 0.1` has the head T, the subjects run and good, and two values."""

    head: str
    line: int
    subjects: list[str] = field(default_factory=list)
    values: list[str] = field(default_factory=list)
    value_lines: list[int] = field(default_factory=list)


def _statements(text: str) -> Iterator[_Statement]:
    """The statements of a file. Whatever stands before the first is one with no head."""
    text = _COMMENT.sub("", text)
    head, line, begin = "", 1, 0
    for match in _HEAD.finditer(text):
        # A state may be called T, and then comes after a colon.
        body, before = text[begin : match.start()], text[max(match.start() - 80, 0) : match.start()]
        if head in _AXES and before.rstrip().endswith(":"):
            continue
        if head or body.strip():
            yield _statement(head, line, body)
        head, line, begin = " ".join(match.group(1).split()), line + text.count("\n", begin, match.end()), match.end()
    if head or text.strip():
        yield _statement(head, line, text[begin:])


def _statement(head: str, line: int, body: str) -> _Statement:
    statement, is_subject = _Statement(head, line), head in _AXES
    for number, row in enumerate(body.split("\n"), line):
        words = row.replace(":", " : ").split()
        if not is_subject and ":" not in row and not _SIGNS.intersection([*statement.values[-1:], *words]):
            statement.values.extend(words)
            statement.value_lines.extend([number] * len(words))
            continue
        for word in words:
            if is_subject:
                statement.subjects.append(word)
                is_subject = False
            elif word == ":" and statement.subjects and not statement.values:
                is_subject = True
            elif statement.values and statement.values[-1] in _SIGNS and head not in _MAX_NAMES:
                statement.values[-1] += word  # a sign may stand apart from its number
            else:
                statement.values.append(word)
                statement.value_lines.append(number)
    return statement


class _PomdpFile:
    """A file as `arrays`, by T, O and R. `lines` says, by action and state, where a row of each was last written."""

    def __init__(self, file: str, text: str, problems: Diagnostics) -> None:
        self.file, self._problems, self._written = file, problems, 0
        self.settings: dict[str, _Statement] = {}
        self.names: dict[str, dict[str, int]] = {}
        self.arrays: dict[str, Floats] = {}
        self.lines: dict[str, Ints] = {}
        self.digits: dict[str, Ints] = {}  # as each probability is written
        for statement in _statements(text):
            if statement.head in _AXES:
                self._prepare(statement.line)
            with problems.collecting():
                self._take(statement)
            if problems.error_count > MAX_PROBLEMS_SHOWN or self._written > _MAX_CELLS_WRITTEN:
                break
        self._prepare(1)
        problems.raise_errors()

    def _fault(self, line: int, message: str) -> InputError:
        return InputError.at(Place(self.file, line), message)

    def _take(self, statement: _Statement) -> None:
        head = statement.head.split(" ")[0]
        if not head or ":" in statement.values:
            index = max(statement.values.index(":") - 1, 0) if ":" in statement.values else 0
            word = statement.values[index]
            message = f"{quoted(word)} does not begin an entry of a .pomdp file. {suggestion(word, _HEADS)}"
            raise self._fault(statement.value_lines[index], message)
        if head in _AXES:
            self._write(statement)
            return
        if head in self.settings and head != "start":
            raise self._fault(statement.line, f"`{head}:` is also on line {self.settings[head].line}. Keep one.")
        if not statement.values or (head in ("discount", "values") and len(statement.values) > 1):
            wanted = "one value" if statement.values else "a value"
            raise self._fault(statement.line, f"`{head}:` needs {wanted} after it.")
        self.settings[head] = statement
        if head in _MAX_NAMES:
            self.names[head] = self._read_names(statement)

    def _read_names(self, statement: _Statement) -> dict[str, int]:
        words, most = statement.values, _MAX_NAMES[statement.head]
        is_count = len(words) == 1 and PLAIN_NUMBER.fullmatch(words[0])
        count = float(words[0]) if is_count else len(words)
        if not 1 <= count <= most or count % 1:
            message = f"there are {count:,.10g} {statement.head}. Give from 1 to {most:,}, which is the limit."
            raise self._fault(statement.line, message)
        names = {name: index for index, name in enumerate(map(str, range(int(count))) if is_count else words)}
        if len(names) < count:
            twice = next(word for index, word in enumerate(words) if names[word] != index)
            raise self._fault(statement.line, f"{quoted(twice)} is listed twice. Keep one.")
        return names

    def _prepare(self, line: int) -> None:
        if self.arrays:
            return
        self._problems.raise_errors()
        if missing := [f"`{name}:`" for name in _MAX_NAMES if name not in self.names]:
            raise self._fault(line, f"a .pomdp file needs {' and '.join(missing)} before its T, O and R entries.")
        actions, states, observations = (len(self.names[name]) for name in _AXES["O"])
        if actions * states * max(states, observations) > _MAX_CELLS:
            message = f"actions times states times states (or observations) are past the limit of {_MAX_CELLS:,}."
            raise self._fault(self.settings["actions"].line, f"{message} Use fewer.")
        shapes = {"T": (states,), "O": (observations,), "R": (states, 1)}
        self.arrays = {head: np.zeros((actions, states, *shape)) for head, shape in shapes.items()}
        self.digits = {head: np.zeros(self.arrays[head].shape, dtype=np.int8) for head in "TO"}
        self.lines = {head: np.zeros((actions, states), dtype=int) for head in shapes}

    def index(self, word: str, axis: str, line: int) -> int | slice:
        names = self.names[axis]
        if word == "*":
            return slice(None)
        if word in names:
            return names[word]
        if word.isascii() and word.isdigit() and len(word) < 9 and int(word) < len(names):
            return int(word)
        raise self._fault(line, f"there is no {axis[:-1]} {quoted(word)}. {suggestion(word, names)}")

    def numbers(self, statement: _Statement, *, signed: bool = False) -> Floats:
        for word, line in zip(statement.values, statement.value_lines, strict=True):
            if not PLAIN_NUMBER.fullmatch(word) or not abs(float(word)) < MAX_NUMBER:
                remedy = " Write decimals with a point, and spaces between." if "," in word else ""
                raise self._fault(line, f"a finite number is needed here, not {quoted(word)}.{remedy}")
            if word[0] == "-" and not signed and float(word):
                raise self._fault(line, f"a probability is {word}, but cannot be negative.")
        return np.array(statement.values, dtype=float)

    def _write(self, statement: _Statement) -> None:
        head, axes, given = statement.head, _AXES[statement.head], len(statement.subjects)
        if not len(axes) - 2 <= given <= len(axes):
            form = " : ".join(axis[:-1] for axis in axes)
            raise self._fault(statement.line, f"write this as `{head}: {form} NUMBER`, or with a row or a matrix.")
        index = [self.index(word, axis, statement.line) for word, axis in zip(statement.subjects, axes, strict=False)]
        block = self._block(statement, [len(self.names[axis]) for axis in axes[given:]])
        if head == "R" and (given < len(axes) or statement.subjects[-1] != "*"):
            self._widen_rewards(statement.line)
        self.arrays[head][tuple(index)] = block
        if head != "R":
            digits = [digits_of(word) for word in statement.values]
            self.digits[head][tuple(index)] = np.reshape(digits, block.shape) if len(digits) > 1 else digits[0]
        is_matrix = given == 1 and len(statement.values) > 1
        self.lines[head][tuple(index[:2])] = statement.value_lines[:: block.shape[-1]] if is_matrix else statement.line
        self._written += self.arrays[head][tuple(index)].size
        if self._written > _MAX_CELLS_WRITTEN:
            raise self._fault(
                statement.line, "by here, entries with * have overwritten too much. Leave out the repeats."
            )

    def _block(self, statement: _Statement, shape: Sequence[int]) -> Floats:
        head, words = statement.head, statement.values
        if words == ["uniform"] and shape and head != "R":
            return np.full(shape, 1 / shape[-1])
        if words == ["identity"] and len(shape) == 2 and shape[0] == shape[1] and head != "R":
            return np.eye(shape[0])
        if words == ["reset"] and len(shape) == 1 and head == "T":
            return self.start()
        numbers, needed = self.numbers(statement, signed=head == "R"), int(np.prod(shape))
        if len(numbers) != needed:
            form = f", in {shape[0]} rows of {shape[1]}" if len(shape) == 2 else ""
            raise self._fault(statement.line, f"this entry has {len(numbers):,} numbers, and needs {needed:,}{form}.")
        return numbers.reshape(shape)

    def _widen_rewards(self, line: int) -> None:
        rewards, count = self.arrays["R"], len(self.names["observations"])
        if rewards.shape[-1] < count:
            if rewards.size * count > _MAX_REWARD_CELLS:
                message = f"rewards by observation would take over {_MAX_REWARD_CELLS:,} cells, which is the limit."
                raise self._fault(line, f"{message} Give each as its mean, with * for the observation.")
            self.arrays["R"] = np.repeat(rewards, count, axis=-1)

    def start(self) -> Floats:
        """The starting belief, which is uniform where the file gives none."""
        count, given = len(self.names["states"]), self.settings.get("start")
        if given is None or given.values == ["uniform"]:
            return np.full(count, 1 / count)
        is_row = len(given.values) == count and all(map(PLAIN_NUMBER.fullmatch, given.values))
        if given.head == "start" and (len(given.values) > 1 or (is_row and given.values != ["0"])):
            if len(given.values) != count:
                message = f"`start:` has {len(given.values):,} values for {count:,} states."
                raise self._fault(given.line, f"{message} Give a chance for each, or one state, or `start include:`.")
            return self.numbers(given)
        listed = np.zeros(count, dtype=bool)
        for word, line in zip(given.values, given.value_lines, strict=True):
            listed[self.index(word, "states", line)] = True
        listed = ~listed if given.head == "start exclude" else listed
        return listed / max(listed.sum(), 1)


class _Nodes:
    def __init__(self, parsed: _PomdpFile) -> None:
        self._parsed, self._names = parsed, {axis: list(names) for axis, names in parsed.names.items()}

    def text(self, text: str, line: int) -> Scalar:
        return Scalar(self._parsed.file, line, text, bare=False)

    def mapping(self, entries: Mapping[str, Node], line: int) -> MapNode:
        node = MapNode(self._parsed.file, line)
        node.entries, node.key_lines = dict(entries), {name: each.line for name, each in entries.items()}
        return node

    def row(self, numbers: Floats, axis: str, line: int, digits: Ints | None = None) -> MapNode:
        """Each number is written in its shortest form, with any zeros at the end that make up its `digits`."""
        least = np.zeros(len(numbers), dtype=int) if digits is None else digits
        texts = {
            self._names[axis][each]: np.format_float_scientific(numbers[each], min_digits=max(least[each] - 1, 0))
            for each in np.flatnonzero(numbers)
        }
        return self.mapping({name: self.text(text, line) for name, text in texts.items()}, line)

    def _by_state(self, rows: Iterable[Node]) -> MapNode:
        entries = dict(zip(self._names["states"], rows, strict=True))
        return self.mapping(entries, min(row.line for row in entries.values()))

    def _matrix(self, head: str, action: int, axis: str) -> MapNode:
        numbers, digits = self._parsed.arrays[head][action], self._parsed.digits[head][action]
        return self._by_state(map(self.row, numbers, repeat(axis), self._parsed.lines[head][action].tolist(), digits))

    def action(self, number: int, sense: str) -> MapNode:
        """An observation that is the same from every state says nothing, so the action has no readings."""
        arrays, lines = self._parsed.arrays, self._parsed.lines["R"][number].clip(min=1).tolist()
        observing, rewards = arrays["O"][number], arrays["R"][number]
        keys: dict[str, Node] = {"transitions": self._matrix("T", number, "states")}
        if np.ptp(observing, axis=0).any() or abs(observing[0].sum() - 1) > 1e-4:
            keys["readings"] = self._matrix("O", number, "observations")
        mean = rewards[:, :, 0]
        if np.ptp(rewards, axis=2).any():
            mean = (rewards * observing).sum(axis=2) / observing.sum(axis=1)
        keys[sense] = self._by_state(
            self.row(row * (moves > 0), "states", line) if np.ptp(row) else self.text(repr(float(row[0])), line)
            for row, moves, line in zip(mean, arrays["T"][number], lines, strict=True)
        )
        return self.mapping(keys, keys["transitions"].line)
