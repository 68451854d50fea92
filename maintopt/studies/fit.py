"""What do the records say?"""

from __future__ import annotations

from maintopt.errors import InputError, Place
from maintopt.records.result import Fit
from maintopt.studies.load import Source, load


def fit(scenario: Source) -> Fit:
    """The maximum-likelihood estimate, with its 95% interval, of every number that the scenario gives as `fit`.

    Raises InputError if there is none or the records cannot determine one, and NoAnswerError if a search did not
    converge.
    """
    loaded = load(scenario)
    records = loaded.records
    if records is None:
        raise InputError.at(
            Place(loaded.context.source),
            "there is nothing to fit. In a lifetime, fleet, inspection or degradation scenario, or a programme's type, "
            "add `records: FILE` and write `fit` for a law, a rate or the wear, as in the examples lifetime-records, "
            "inspection-records and pipe-records.",
        )
    found = records.result(loaded.context, loaded.setting())
    assert isinstance(found, Fit)
    return found
