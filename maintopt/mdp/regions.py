"""A policy over states with variables, shown as regions: in words, as a table and as a picture."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from maintopt.arrays import Floats, Ints
from maintopt.base.results import Indicators
from maintopt.base.variables import Regions, Variable, VariableStates
from maintopt.mdp.evaluate import LongRun
from maintopt.mdp.process import Option, Policy
from maintopt.reports.figures import COLOURS, draw_bars, label, whole_ticks
from maintopt.reports.format import counted, number, percent
from maintopt.reports.tables import MAX_ROWS_SHOWN, NUMBER, SHARE, TEXT, Column, Table, coded, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_CELLS_DRAWN = 1000  # along each variable
_MAX_BARS = _MAX_SENTENCES = 15
_SHADES = (1.0, 0.55, 0.3)  # of each colour


def option_words(option: Option) -> str:
    """`buy, bought = 12`"""
    return ", ".join([option.action, *(f"{name} = {number(value)}" for name, value in option.choices)])


@dataclass(frozen=True, eq=False)
class PolicyRegions:
    """`long_run` gives the policy's, which is dear, so it is called only where shares of time are needed."""

    taken: Policy
    boxes: Regions
    long_run: Callable[[], Indicators]

    @classmethod
    def of(cls, taken: Policy, long_run: Callable[[], Indicators] | None = None) -> PolicyRegions | None:
        """None where the states have no variables."""
        if not isinstance(states := taken.process.states, VariableStates):
            return None
        return cls(taken, Regions.of(states, taken.decisions[0]), long_run or cache(lambda: LongRun(taken).indicators))

    def options(self, region: int) -> tuple[Option, ...]:
        """One; or several, between which a mixed policy chooses at random."""
        return self.taken.decisions[1][self.boxes.labels[region]]

    def doing(self, region: int) -> str:
        return " or ".join(map(option_words, self.options(region)))

    @cached_property
    def shares(self) -> Floats:
        """Of time in the long run, by region."""
        return np.bincount(self.boxes.region_of, self.long_run().shares).astype(float)

    @cached_property
    def _turns(self) -> Floats:
        """By region, its share of all decisions in the long run."""
        rates = np.asarray(self.long_run().turns)
        return np.bincount(self.boxes.region_of, rates / rates.sum()).astype(float)

    def busiest(self, most: int = MAX_ROWS_SHOWN) -> list[int]:
        """The regions in which most time is spent, in order. One whose action takes no time counts by its turns.

        A short list starts with one region for each decision, or it would only say when to do nothing.
        """
        if len(self.boxes) <= most:
            return list(range(len(self.boxes)))
        ranked = np.argsort(-np.where(self.shares > 0, self.shares, self._turns), kind="stable")
        firsts = np.unique(self.boxes.labels[ranked], return_index=True)[1] if most < MAX_ROWS_SHOWN else ranked[:0]
        return sorted(list(dict.fromkeys([*ranked[sorted(firsts)].tolist(), *ranked[:most].tolist()]))[:most])

    def _time_in(self, shown: Sequence[int]) -> str:
        return f"{percent(min(float(self.shares[shown].sum()), 1))} of the time"

    def _caption(self, shown: Sequence[int], remedy: str) -> str:
        if len(shown) == len(self.boxes):
            return ""
        return f"These are {len(shown)} of {len(self.boxes):,} regions, and take {self._time_in(shown)}; {remedy}."

    def listed(self, most: int = MAX_ROWS_SHOWN) -> dict[str, str]:
        """From where to what is done there."""
        shown = self.busiest(most)
        listed = {self.boxes.words(region): self.doing(region) for region in shown}
        if left := len(self.boxes) - len(shown):
            listed[counted(left, "other region")] = f"left out, as those before take {self._time_in(shown)}"
        return listed

    def words(self, most: int | None = None) -> str:
        """`age 1 to 25: keep; age 26 to 40: buy, bought = 12`"""
        return "; ".join(f"{where}: {doing}" for where, doing in self.listed(most or MAX_ROWS_SHOWN).items())

    def sentences(self) -> list[str]:
        shown = self.busiest(_MAX_SENTENCES)
        sentences = [f"{self.boxes.words(region)}: {self.doing(region)}." for region in shown]
        sentences = [f"{'In' if each.startswith('every state:') else 'At'} {each}" for each in sentences]
        return [*sentences, *filter(None, [self._caption(shown, "the table below has more")])]

    def table(self, title: str) -> Table:
        shown = self.busiest()
        columns = [
            Column(None, "Where", TEXT, list(map(self.boxes.words, shown))),
            Column(None, "Do", TEXT, list(map(self.doing, shown))),
        ]
        if not self.taken.process.criterion.horizon:
            columns.append(Column(None, "Share of time", SHARE, self.shares[shown].round(3)))
            if not np.allclose(self.shares, self._turns, atol=0.005):
                columns.append(Column(None, "Of decisions", SHARE, self._turns[shown].round(3)))
        return Table(columns, title, self._caption(shown, "--format json gives all"))

    def draw(self, title: str, figure: Figure) -> None:
        """A grid for two variables, and for more the regions by their shares of time."""
        if len(varied := varying(self.boxes.states)) == 2:
            across, up = sorted(varied, key=lambda each: -each.size)
            self._draw_grid(across, up, title, figure.subplots())
            return
        shown = sorted(self.busiest(_MAX_BARS), key=lambda region: -self.shares[region])
        colours = self._colours(self.boxes.labels[shown])[1]
        names = [self.boxes.words(region) for region in shown]
        shares = (100 * self.shares[shown]).tolist()
        draw_bars(figure, f"{title}: per cent of the time in each region", names, shares, colours.tolist(), 3)
        self._legend(self.boxes.labels[shown], figure.axes[0])

    def _draw_grid(self, across: Variable, up: Variable, title: str, axes: Axes) -> None:
        states = self.boxes.states
        steps = [np.array(thinned(range(each.size), _MAX_CELLS_DRAWN)) for each in (across, up)]
        positions = dict(zip((across.name, up.name), np.meshgrid(*steps), strict=True))
        cells = states.find([positions.get(each.name, 0 * positions[up.name]) for each in states.variables])
        image, labels = np.ones((*cells.shape, 3)), self.taken.decisions[0][cells[cells >= 0]]
        image[cells >= 0] = self._colours(labels)[1]
        extent = [end - 0.5 for each in (across, up) for end in (each.low, each.low + each.size)]
        axes.imshow(image, origin="lower", aspect="auto", interpolation="nearest", extent=extent)  # type: ignore[arg-type]
        for axis, variable in ((axes.xaxis, across), (axes.yaxis, up)):
            axis.set_label_text(label(variable.name))
            whole_ticks(axis)
            if ticks := thinned(range(len(variable.words)), 24):
                axis.set_ticks(ticks, [label(variable.words[tick], 16) for tick in ticks])
        axes.set_title(title if (cells >= 0).all() else f"{title}; white cannot be reached")
        axes.grid(visible=False)
        self._legend(labels, axes)

    def _colours(self, labels: Ints) -> tuple[dict[str, Floats], Floats]:
        """The legend, and each of these decisions' colour. Where they are too many, it tells only the action."""
        from matplotlib.colors import to_rgb

        palette = [1 - shade * (1 - np.array(to_rgb(each))) for shade in _SHADES for each in COLOURS]
        distinct, index = np.unique(labels, return_inverse=True)
        word = option_words if len(distinct) <= len(palette) else lambda option: option.action
        names = [" or ".join(map(word, self.taken.decisions[1][each])) for each in distinct.tolist()]
        legend = dict(zip(dict.fromkeys(names), palette, strict=False))
        return legend, np.array([legend.get(name, np.zeros(3)) for name in names]).reshape(-1, 3)[index]

    def _legend(self, labels: Ints, axes: Axes) -> None:
        from matplotlib.patches import Patch

        patches = [Patch(color=tuple(each), label=label(name, 48)) for name, each in self._colours(labels)[0].items()]
        axes.legend(handles=patches, loc="center left", bbox_to_anchor=(1, 0.5))


def varying(states: VariableStates) -> list[Variable]:
    return [variable for variable in states.variables if variable.size > 1]


def variable_columns(states: Sequence[str], rows: Ints, taken: Collection[str | None]) -> Iterator[Column]:
    """For files, each variable's value in these states. One whose name is `taken` goes under `variables.`."""
    if isinstance(states, VariableStates):
        for each in states.variables:
            name = f"variables.{each.name}" if each.name in {*taken, "scenario", "warnings"} else each.name
            values = coded(each.words or range(each.low, each.low + each.size), states.positions(each, rows))
            yield Column(name, None, TEXT if each.words else NUMBER, values)
