"""Condition histories as they are exported give the fit of the tidy table."""

import pickle

import numpy as np
import pytest
from simulated_records import simulate_visits, visits_of, wear_of

import maintopt
from maintopt.errors import InputError
from maintopt.records.rates_data import in_order, pair_visits
from maintopt.records.rates_fit import fit_rates

RATINGS = ["888776", "877766", "888887", "876666", "887777"]
YEARS = range(2010, 2022, 2)
TIDY = [(f"U{unit}", year, state) for unit, row in enumerate(RATINGS) for year, state in zip(YEARS, row, strict=True)]


def scenario(write, rows, header="id,time,state", unit="year", table=(), **keys):
    write("\n".join([header, *(",".join(map(str, row)) for row in rows)]), "visits.csv")
    model = {"states": [8, 7, 6], "rates": {8: {7: "fit"}, 7: {6: "fit"}}, "actions": {"leave": {}}}
    records = {"records": {"file": "visits.csv", **dict(table)}, "inspection": {"intervals": [1]}}
    return write({"kind": "inspection", "units": {"time": unit}, **model, **records, **keys})


def rates(*arguments, **keys):
    return [estimate.value for estimate in maintopt.fit(scenario(*arguments, **keys)).estimates]


def test_decimals_and_bands(write):
    tidy = pytest.approx(rates(write, TIDY))
    assert rates(write, [(unit, year, f"{state}.0") for unit, year, state in TIDY]) == tidy
    index = [(unit, year, {"8": 80, "7": 79.9, "6": 12}[state]) for unit, year, state in TIDY]
    assert rates(write, index, bands={6: 0, 8: 80, 7: 60}) == tidy
    with pytest.raises(InputError, match="below every one of `bands`"):
        rates(write, index, bands={6: 20, 8: 80, 7: 60})
    with pytest.raises(InputError, match="bands: "):
        rates(write, [(unit, year, 50 + row) for row, (unit, year, _) in enumerate(TIDY)])


def test_visits_without_a_rating_are_left_out(write):
    gaps = [("U0", 2011, ""), ("U1", 2013, "N"), ("U2", "", "NA"), ("U3", 2015, "\u2013")]
    fit = maintopt.fit(scenario(write, TIDY + gaps))
    assert [estimate.value for estimate in fit.estimates] == pytest.approx(rates(write, TIDY))
    assert (fit.counts["rows"], fit.counts["unrated"]) == (34, 4)
    assert "4 of 34 (lines 32 to 35)" in fit.warnings[0]


def test_work_at_a_visit_without_a_rating_starts_a_spell(write):
    worked = [(*row, "") for row in TIDY] + [("U3", 2021, "", 8), ("U3", 2023, 7, "")]
    same = [*TIDY, ("new", 2021, 8), ("new", 2023, 7)]
    assert rates(write, worked, "id,time,state,after") == pytest.approx(rates(write, same))


def test_an_improvement_is_refused_or_allowed_for(write):
    mended = [*TIDY, ("U3", 2022, 8), ("U3", 2024, 7), ("U1", 2022, 7)]
    with pytest.raises(InputError, match="on_improvement: skip") as caught:
        rates(write, mended)
    assert len(caught.value.problems) == 1
    fit = maintopt.fit(scenario(write, mended, on_improvement="skip"))
    assert all(each.low < tidy < each.high for each, tidy in zip(fit.estimates, rates(write, TIDY), strict=True))
    assert (fit.counts["spells"], fit.counts["unexplained"]) == (28, 2)
    assert "2 of the 28 pairs" in fit.warnings[0]


@pytest.mark.parametrize(("form", "error"), [("{}", 1e-9), ("BCI {}", 1e-9), ("{}-06-30", 1e-3)])
@pytest.mark.parametrize(("unit", "per_year"), [("year", 1), ("month", 12)])
def test_a_column_per_year(write, form, error, unit, per_year):
    header = ",".join(["Asset", "state", "built 1990", *(form.format(year) for year in reversed(YEARS))])
    rows = [[f"U{unit}", "Ohio", 1, *reversed(row)] for unit, row in enumerate(RATINGS)]
    rows[0][-2], rows[1][-1] = "", "VG"
    table = {"values": {"state": {"VG": 8}}, "where": {"state": [6, 7, 8, "VG"]}}
    wide = maintopt.fit(scenario(write, rows, header, unit, table))
    long = rates(write, TIDY[:1] + TIDY[2:])
    assert [per_year * estimate.value for estimate in wide.estimates] == pytest.approx(long, rel=error)
    assert wide.unused_columns == ("state", "built 1990")


def test_last_visits(write):
    last = pickle.loads(pickle.dumps(maintopt.load(scenario(write, TIDY[::-1][1:])))).records.last_visits
    assert last.table.texts("id") == ["U4", "U3", "U2", "U1", "U0"]
    assert (last.seen.tolist(), last.found.tolist()) == ([2018, 2020, 2020, 2020, 2020], [1, 2, 1, 2, 2])


def fits_poorly(records, model, announced=()):
    visits, wear = visits_of(records), wear_of(model, announced)
    fit = fit_rates(pair_visits(visits, in_order(visits, wear.states, wear.announced), wear.announced), wear)
    return any("fits poorly" in warning.message for warning in fit.warnings)


CHAIN = np.diag([0.3, 0.25, 0.4], 1)


@pytest.mark.parametrize("plan", [{"repaired": (3,)}, {"announced": (3,)}])
def test_good_fits_are_seldom_called_poor(plan):
    runs = (simulate_visits(CHAIN, 40, seed, **plan) for seed in range(40))
    assert sum(fits_poorly(records, CHAIN, plan.get("announced", ())) for records in runs) <= 2


def test_a_missing_shock_is_noticed():
    shocks = CHAIN.copy()
    shocks[0, 3] = 0.1
    assert fits_poorly(simulate_visits(shocks, 100, 0, repaired=(3,)), CHAIN)


def test_wear_with_a_memory_is_noticed():
    changes = np.cumsum(4 * np.random.default_rng(0).weibull(3, (100, 3)), axis=1)
    records = [(unit, time, int((time > ages).sum())) for unit, ages in enumerate(changes) for time in range(0, 14, 2)]
    assert fits_poorly(records, CHAIN)
