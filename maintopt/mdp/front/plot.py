"""Cost against availability."""

from __future__ import annotations

from typing import TYPE_CHECKING

from maintopt.base.view import Report
from maintopt.mdp.front import view
from maintopt.mdp.front.result import PolicyFront
from maintopt.reports.figures import COLOURS, label

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw(result: PolicyFront, figure: Figure) -> None:
    axes = figure.subplots()
    shares, amounts = [100 * at.availability for at in result.front], [at.objective for at in result.front]
    if len(shares) > 1:
        axes.plot(shares, amounts, color=COLOURS[0], linewidth=1, label="mixing two neighbours")
    axes.plot(shares, amounts, "o", color=COLOURS[0], markersize=6 if len(shares) < 40 else 3, label="a fixed policy")
    axes.plot(shares[0], amounts[0], "o", color=COLOURS[1], markersize=9, label=f"best {result.goal}")
    axes.set_xlabel("Availability (%)")
    axes.set_ylabel(f"Long-run {result.goal} ({label(result.objective_unit)})")
    axes.legend()


POLICY_FRONT_REPORT = Report(PolicyFront, blocks=view.blocks, document=view.document, sheet=view.sheet, draw=draw)
