"""How sure a recommendation is. It is shown within the answer of `solve`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from maintopt.base.blocks import Block, Paragraph, Table
from maintopt.reports.wording import number, percent

if TYPE_CHECKING:
    from maintopt.base.uncertainty import Spread, Uncertainty

_MAX_DECISIONS_SHOWN = 12


def blocks(found: Uncertainty) -> Iterator[Block]:
    rows = [_row(f"{found.goal.capitalize()} ({found.objective_unit})", found.objective)]
    rows += [_row(f"Saving over {spread.name}", spread) for spread in found.savings]
    rows += [_row("Best interval", spread, "never") for spread in found.figures if spread.name == "interval"]
    caption = f"From {found.draws} seeded draws of the fitted numbers; all else in the scenario is taken as known."
    title = "Ranges, if the model were right" if found.fits_poorly else "How sure the records make this"
    yield Table(title, ["", "Estimate", "95% range"], rows, "lrr", caption, own_decimals=True)
    if found.fits_poorly:
        return
    if found.decisions:
        yield _decisions(found)
    if found.expected_loss is not None and (found.expected_loss or not found.inconclusive):
        share = f" ({percent(found.expected_loss / abs(found.objective.value), 2)})" if found.objective.value else ""
        yield Paragraph(
            "Following the recommendation is expected to lose "
            f"{number(found.expected_loss, 3)} {found.objective_unit}{share} against knowing the true numbers."
        )


def _decisions(found: Uncertainty) -> Table:
    shown, caption = found.decisions, ""
    if len(shown) > _MAX_DECISIONS_SHOWN:
        shown = tuple(sorted(shown, key=lambda decision: decision.stays_best)[:_MAX_DECISIONS_SHOWN])
        caption = f"The {len(shown)} least sure of {len(found.decisions):,}."
    header = ["For", "Recommended", "Stays best in"]
    rows = [[at.state, at.action, _share(at.stays_best, found)] for at in shown]
    if any(at.interval for at in shown):
        header += [f"Interval ({found.context.units.time_name})", "95% range"]
        for row, at in zip(rows, shown, strict=True):
            row += _row("", at.interval, "never")[1:] if at.interval else ["", ""]
    return Table("How sure each decision is", header, rows, "llrrr"[: len(header)], caption)


def _share(share: float, found: Uncertainty) -> str:
    if share > 0.99 and (share < 1 or found.inconclusive):
        return "over 99%"
    return f"{share:.0%}"


def _row(name: str, spread: Spread, nothing: str = "unknown") -> list[str]:
    value, low, high = (nothing if end is None else number(end, 4) for end in (spread.value, spread.low, spread.high))
    return [name, value, f"{low} to {high}"]


def document(found: Uncertainty) -> dict[str, Any]:
    names = ("draws", "unsolved", "objective", "savings", "figures", "decisions", "expected_loss", "notes")
    doubts = {"fits_poorly": found.fits_poorly, "inconclusive": found.inconclusive}
    return {name: getattr(found, name) for name in names} | doubts
