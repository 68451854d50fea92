"""No answer is given that misses the tolerance. The refusal names the cause, and a remedy that works."""

from __future__ import annotations

import math

from maintopt.errors import NoAnswerError
from maintopt.mdp.process import DecisionProcess
from maintopt.mdp.solvers.progress import BoundedPolicy, Log

_MAX_USEFUL_BOUND = 0.04  # of the largest value


def checked(process: DecisionProcess, log: Log, found: BoundedPolicy | None) -> BoundedPolicy:
    if found is not None and log.is_met(process, found):
        return found
    largest = 0.0 if found is None else found.valuation.largest(process)
    share, reached = math.inf, "there is no useful bound on the error yet"
    if found is not None and found.error_bound < largest:
        share = found.error_bound / largest
        reached = f"the error bound is {share:.2g} of the largest value"
    raise NoAnswerError(
        f"The tolerance of {log.options.tolerance:g} was not met: at iteration {len(log.iterations):,} {reached}. "
        + _advice(process, log, share, found is None or found.at_rounding)
    )


def _advice(process: DecisionProcess, log: Log, share: float, at_rounding: bool) -> str:
    criterion = process.criterion
    if log.left <= 0 and not criterion.horizon:
        return (
            "Raise --max-iterations."
            if log.options.method == "auto"
            else "Raise --max-iterations, or use --method auto."
        )
    if at_rounding:
        cause = "Rounding allows no better for this model."
    else:
        cause = "The bound stopped falling before rounding set in."
    if share <= _MAX_USEFUL_BOUND:
        remedy = f"Raise --tolerance to {10.0 ** math.ceil(math.log10(2 * share)):g}"
    elif not at_rounding:
        remedy = "Try another --method"
    else:
        remedy = "Set the smallest probabilities to 0, or bring the largest costs and times nearer to the rest"
    if not (criterion.is_average or criterion.horizon):
        remedy += ", or try --criterion average"
    return f"{cause} {remedy}."
