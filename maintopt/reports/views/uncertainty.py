"""How sure a recommendation is. It is shown within the answer of `solve`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from maintopt.base.blocks import Block, Paragraph, Table
from maintopt.base.uncertainty import Spread, Uncertainty
from maintopt.reports.wording import number, percent

_MAX_DECISIONS_SHOWN = 12


def blocks(found: Uncertainty) -> Iterator[Block]:
    rows = [_row(f"{found.goal.capitalize()} ({found.objective_unit})", found.objective)]
    rows += [_row(f"Saving over {spread.name}", spread) for spread in found.savings]
    rows += [_row("Best interval", spread, "never") for spread in found.figures if spread.name == "interval"]
    caption = f"From {found.draws} seeded draws of the fitted numbers; all else in the scenario is taken as known."
    yield Table("How sure the records make this", ["", "Estimate", "95% range"], rows, "lrr", caption)
    shown = found.decisions
    if len(shown) > _MAX_DECISIONS_SHOWN:
        shown = tuple(sorted(shown, key=lambda decision: decision.stays_best)[:_MAX_DECISIONS_SHOWN])
    rows = [[decision.state, decision.action, f"{decision.stays_best:.0%}"] for decision in shown]
    caption = f"The {len(shown)} least sure of {len(found.decisions):,}." * (len(shown) < len(found.decisions))
    yield Table("", ["For", "Recommended", "Stays best in"], rows, "llr", caption)
    if found.expected_loss is not None:
        share = f" ({percent(found.expected_loss / abs(found.objective.value), 2)})" if found.objective.value else ""
        yield Paragraph(
            "Following the recommendation is expected to lose "
            f"{number(found.expected_loss, 3)} {found.objective_unit}{share} against knowing the true numbers."
        )


def _row(name: str, spread: Spread, nothing: str = "unknown") -> list[str]:
    value, low, high = (nothing if end is None else number(end, 4) for end in (spread.value, spread.low, spread.high))
    return [name, value, f"{low} to {high}"]


def document(found: Uncertainty) -> dict[str, Any]:
    names = ("draws", "unsolved", "objective", "savings", "figures", "decisions", "expected_loss", "notes")
    return {name: getattr(found, name) for name in names}
