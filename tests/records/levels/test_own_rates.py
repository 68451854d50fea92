"""The spread of the locations' rates, the curve, the forms of a table of readings, and the backtest."""

import numpy as np
import pytest
from scipy import stats
from worn_paths import PIPE, fitted, histories, own, readings, table

import maintopt

WALL = fitted(level=PIPE["level"])


@pytest.fixture
def scenario(write):
    def call(rows, header="id,time,level", **keys):
        write(table(rows, header), "readings.csv")
        return write(WALL | keys)

    return call


def estimates(name):
    return {each.name: each.value for each in maintopt.fit(name).estimates}


@pytest.mark.parametrize("error", [0, 0.1])
def test_the_estimates_cover_the_truth(scenario, error):
    found = maintopt.fit(scenario(histories(150, 0.5, error)[0], reading_error="fit" if error else 0))
    truth = {"mean": 0.2, "sd": 0.6 / 30**0.5} | ({"reading_error": error} if error else {}) | {"spread": 0.5}
    assert [each.name for each in found.estimates] == list(truth)
    assert all(0.95 * each.low < truth[each.name] < 1.05 * each.high for each in found.estimates)


def test_the_likelihood_with_a_spread_is_that_of_quadrature(scenario):
    rows = histories(20, 0.5)[0]
    found = maintopt.fit(scenario(rows, wear={"gamma": {"mean": 0.2, "sd": 0.11}, "spread": "fit"}))
    scores, losses = np.linspace(-6, 6, 2001), -np.diff(np.reshape([row[2] for row in rows], (-1, 6)))
    shapes = 2 * (0.2 / 0.11) ** 2 * np.exp(found.spread * scores)
    densities = stats.gamma.pdf(losses[..., None], shapes, scale=0.11**2 / 0.2).prod(axis=1)
    expected = np.log(np.trapezoid(densities * stats.norm.pdf(scores), scores)).sum()
    assert found.log_likelihood == pytest.approx(expected, abs=0.1)


def test_a_spread_that_is_not_there_leaves_typed_wear_with_no_estimate(cli, scenario):
    name = scenario(readings(), **own(spread="fit"))
    assert estimates(name) == {}
    assert cli("fit", name).code == 0


@pytest.mark.parametrize(("power", "offset", "error"), [(0, 1, 0), (-0.5, 2, 0.02), (2, 0.5, 0.02)])
def test_a_curve_is_found(scenario, power, offset, error):
    def level_at(share):
        first, last = ((offset + wear) ** power if power else np.log(offset + wear) for wear in (0, 6))
        raised = first + (last - first) * np.minimum(share, 1.2)
        return 12 + offset - (raised ** (1 / power) if power else np.exp(raised))

    found = maintopt.fit(scenario(histories(100, 0.5, error, level_at)[0], reading_error=error))
    shares = np.linspace(0, 1, 11)
    assert found.scale.wear(level_at(shares)) == pytest.approx(shares, abs=0.04)
    assert found.process.mean == pytest.approx(0.2, rel=0.2)


def test_a_large_error_is_not_taken_for_a_curve(scenario):
    rows = readings(visits=100, error=0.6, gaps=(0.2,))
    assert list(estimates(scenario(rows, reading_error="fit"))) == ["mean", "sd", "reading_error"]


def test_a_curve_that_is_seen_only_at_its_start_is_called_a_guess(scenario):
    rows = histories(30, 0, level_at=lambda share: 13 - 7**share)[0]
    assert [each.code for each in maintopt.fit(scenario(rows)).diagnostics] == ["curve-extrapolated"]


def test_large_records_are_fitted_by_a_sample_whatever_their_order(scenario):
    rows = readings(units=800, sd=0.1, unlike=0.4)
    level = {"new": 12, "failed": -20}
    found = maintopt.fit(scenario(rows, level=level, wear={"gamma": "fit", "curve": "straight"}))
    assert "even sample" in found.notes[0]
    assert found.spread == pytest.approx(0.4, rel=0.1)
    again = maintopt.fit(scenario(rows[::-1], level=level, wear={"gamma": "fit", "curve": "straight"}))
    assert again.spread == pytest.approx(found.spread)


def test_one_reading_at_a_known_age_is_a_change_from_new(scenario):
    rows = [row for row in histories(60, 0.5)[0] if row[1] == 4 + 3 * (int(row[0][1:]) % 2) * 2]
    expected = estimates(scenario([*rows, *((name, 0, 12) for name, _, _ in rows)]))
    assert list(expected) == ["mean", "sd", "spread"]
    assert estimates(scenario(rows, "id,age,level")) == pytest.approx(expected)
    assert estimates(scenario([(*row, 2020) for row in rows], "id,age,level,time")) == pytest.approx(expected)
    dated = [(name, f"{2020 - age}-07-01", level, "2020-07-01") for name, age, level in rows]
    assert estimates(scenario(dated, "id,installed,level,date")) == pytest.approx(expected, rel=0.01)
    years = [(name, 2020 - age, level, "2020-07-01") for name, age, level in rows]
    assert estimates(scenario(years, "id,installed,level,date")) == pytest.approx(expected, rel=0.01)
    in_place = [{"id": name, "age": age, "level": level} for name, age, level in rows]
    assert estimates(scenario([], records=in_place)) == pytest.approx(expected)


def test_a_column_per_location_is_the_same_as_a_row_per_reading(scenario):
    rows = histories(8, 0.5)[0]
    wide = [(2 * visit, *(row[2] for row in rows[visit::6]), "AB") for visit in range(6)]
    header = ",".join(["time", *(row[0] for row in rows[::6]), "inspector"])
    assert estimates(scenario(wide, header)) == pytest.approx(estimates(scenario(rows)))
    assert {row.id for row in maintopt.plan(scenario(wide, header)).work} == {row[0] for row in rows}


@pytest.mark.parametrize("shift", [0, 0.01])
def test_a_row_per_reading_under_unknown_headers_is_not_taken_for_that(scenario, shift):
    rows = [(name, time + shift * at, level, 6) for at, (name, time, level) in enumerate(histories(8, 0.5)[0])]
    with pytest.raises(maintopt.InputError, match="there is no column 'id', 'level'"):
        maintopt.fit(scenario(rows, "CML,time,Thk,Tmin"))


def test_wear_is_shared_in_the_level_s_unit_by_pipes_of_any_size(scenario):
    rows = histories(30, 0.5)[0]
    sized = [(name, time, level + (size := len(name) * 10), 12 + size, 5 + size) for name, time, level in rows]
    assert estimates(scenario(sized, "id,time,level,new,failed")) == pytest.approx(estimates(scenario(rows)))


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ([(12, 6), (12, 5)], "readings.csv:3: column 'failed'.* differs"),
        ([(12, 13), (12, "")], "but under `level` it falls"),
    ],
)
def test_a_location_s_own_levels_must_make_sense(scenario, limits, message):
    rows = [("A", time, 12 - time, *pair) for time, pair in enumerate(limits)]
    with pytest.raises(maintopt.InputError, match=message):
        maintopt.fit(scenario(rows, "id,time,level,new,failed"))


@pytest.mark.parametrize("is_mended", [False, True])
def test_levels_that_are_flat_and_then_run_away_are_refused(scenario, is_mended):
    random, ages = np.random.default_rng(0), np.arange(40 if is_mended else 20) % 20
    levels = 12 - np.maximum(ages - 14, 0) ** 2 / 5 + random.normal(0, 0.05, (8, len(ages)))
    rows = [(unit, time, level) for (unit, time), level in np.ndenumerate(levels)]
    with pytest.raises(maintopt.InputError, match="P-F"):
        maintopt.fit(scenario(rows, reading_error="fit"))


@pytest.mark.parametrize(
    "keys",
    [{"reading_error": "fit"}, {"reading_error": 0.1, "wear": {"gamma": {"mean": 0.2, "sd": 0.11}, "spread": 0.5}}],
)
def test_a_backtest_holds_where_the_model_is_true_and_misses_where_the_wear_has_doubled(scenario, keys):
    def test(rows):
        return maintopt.backtest(scenario(rows, **keys), from_=7)

    rows = histories(80, 0.5, 0.1)[0]
    true = test(rows)
    assert (true.quantity, true.expected, true.holds) == ("worse readings", pytest.approx(len(rows) / 30), True)
    assert [each.start for each in true.periods] == [8, 9]
    assert 0 < true.low < true.expected < true.high < 3 * true.expected
    doubled = test([(name, time, level - 0.2 * max(time - 6, 0)) for name, time, level in rows])
    assert doubled.observed > doubled.high


def test_a_backtest_leaves_out_new_locations_and_what_follows_work(scenario):
    rows = [(*row, "") for row in histories(20, 0.5)[0]]
    more = [
        ("late", 8, 11, ""),
        ("late", 10, 10, ""),
        ("mended", 6, 9, ""),
        ("mended", 8, 8.5, 12),
        ("mended", 10, 11, ""),
    ]
    tests = [maintopt.backtest(scenario(each, "id,time,level,after"), from_=7) for each in (rows, rows + more)]
    assert tests[1].expected - tests[0].expected == pytest.approx(0.1)


def test_straight_wear_is_not_taken_to_slow(scenario):
    fits = [estimates(scenario(readings(units=20, sd=0.2, seed=seed, gaps=(2.0, 3.5)))) for seed in range(40)]
    assert all(each.get("power", 1) <= 1 for each in fits)
