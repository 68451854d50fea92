"""The estimates behind a scenario, or those of a plain table of lives."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from maintopt.base.results import Fit
from maintopt.errors import InputError, Place
from maintopt.inputs.files import MAX_DATA_BYTES, Files, is_table, read_bytes
from maintopt.scenario.scenario import Scenario
from maintopt.studies.api import Source, load, time_option


def fit(scenario: Source, *, age: float | str | Sequence[float | str] = ()) -> Fit:
    """The maximum-likelihood estimate, with its 95% interval, of every number that the scenario gives as `fit`.

    The path may also be that of a table of lives, which gets a Weibull law. Each law has its reliability at each `age`.
    Raises InputError if there is nothing to fit or the records cannot determine it, and NoAnswerError if a search did
    not converge.
    """
    loaded = load(as_scenario(os.fspath(scenario)) if isinstance(scenario, str | os.PathLike) else scenario)
    if (records := loaded.records) is None:
        raise InputError.at(
            Place(loaded.context.source),
            "there is nothing to fit. In a lifetime, fleet, inspection or degradation scenario, or a programme's type, "
            "add `records: FILE` and write `fit` for a law, a rate or the wear, as in the examples lifetime-records, "
            "inspection-records and pipe-records.",
        )
    result = records.result(loaded.context, loaded.build_context())
    assert isinstance(result, Fit)
    ages = [age] if isinstance(age, str | int | float) else list(age)
    return _with_ages(result, ages, loaded) if ages else result


def _with_ages(result: Fit, ages: Sequence[float | str], scenario: Scenario) -> Fit:
    from maintopt.records.lifetime import DistributionFit

    if not (isinstance(result, DistributionFit) and result.laws):
        message = "this needs a lifetime law that is fitted, in kind lifetime or fleet. Leave it out."
        raise InputError.at(Place.of_option("age"), message)
    times = [time_option(age, "age", scenario) for age in ages]
    return replace(result, laws=tuple(law.at_ages(times) for law in result.laws))


def as_scenario(path: str) -> Files:
    """The scenario at a path; or, for a table of lives, the one that `init` would draft, if that needs no guess."""
    if not is_table(path):
        return Files(path)
    from maintopt.studies.init import draft_scenario

    draft = draft_scenario(path, read_bytes(Path(path), MAX_DATA_BYTES, Place(path)), Path(), Path(path).as_posix())
    guesses = [line.summary for line in draft.lines if line.is_guess and line.text.strip()]
    if draft.holds != "lives" or guesses:
        doubt = f"leaves a doubt ({guesses[0].rstrip('.')})" if draft.holds == "lives" else f"holds {draft.holds}"
        message = f"this table {doubt}, so it needs a scenario. `maintopt init` with its name drafts one."
        raise InputError.at(Place(path), message, "not-plain-lives")
    # Whatever else is open, the checks on records ask for. A fit uses neither cost.
    lines = [*(line.text for line in draft.lines if not line.is_open), "preventive_cost: 1", "failure_cost: 1"]
    return Files(path, "\n".join(lines).encode(errors="backslashreplace"))
