import datetime
import math
import pickle
import re
from itertools import pairwise

import numpy as np
import pytest
import yaml
from scipy import optimize, stats
from worn_paths import fitted, readings, table

import maintopt


@pytest.fixture
def fit(write):
    def call(rows, header="id,time,level", **keys):
        write(table(rows, header), "readings.csv")
        return maintopt.fit(write(fitted(**keys)))

    return call


ALIKE = {"wear": {"gamma": "fit", "spread": 0, "curve": "straight"}}


def values(found):
    return [estimate.value for estimate in found.estimates]


def log_likelihood(rows, mean, sd):
    lengths, losses = np.array([(b[1] - a[1], a[2] - b[2]) for a, b in pairwise(rows) if a[0] == b[0]]).T
    return stats.gamma.logpdf(losses, (mean / sd) ** 2 * lengths, scale=sd**2 / mean).sum()


@pytest.mark.parametrize("sd", [0.0025, 0.3])
def test_exact_readings_give_the_maximum_of_scipy_s_density(fit, sd):
    rows = readings(sd=sd)
    found = fit(rows)
    best = optimize.minimize(
        lambda logs: -log_likelihood(rows, *np.exp(logs)), np.log([0.25, sd]), method="Nelder-Mead", tol=1e-9
    )
    assert [estimate.name for estimate in found.estimates] == ["mean", "sd"]
    assert values(found) == pytest.approx(np.exp(best.x), rel=1e-5)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert pickle.loads(pickle.dumps(found)).estimates == found.estimates


def test_one_number_may_be_held(fit):
    rows = readings()
    best = optimize.minimize_scalar(lambda mean: -log_likelihood(rows, mean, 0.4), bounds=(0.1, 1))
    assert values(fit(rows, wear={"gamma": {"mean": "fit", "sd": 0.4}})) == pytest.approx([best.x], rel=1e-4)


def test_order_direction_dates_and_repeats_change_nothing(fit):
    rows = readings(gaps=(4.0, 8.0))
    expected = values(fit(rows))
    shuffled = [rows[at] for at in np.random.default_rng(0).permutation(len(rows))]
    repeated = fit([*shuffled, rows[3]])
    assert values(repeated) == pytest.approx(expected)
    assert repeated.counts["repeats"] == 1
    assert "recorded twice" in repeated.warnings[0]
    rising = [(name, time, 100 - level) for name, time, level in rows]
    assert values(fit(rising, level={"new": 88, "failed": 120})) == pytest.approx(expected)
    start = datetime.date(1960, 1, 1)
    dated = [(name, start + datetime.timedelta(time * 365.25), level) for name, time, level in rows]
    assert values(fit(dated, "Location,Date,Thickness")) == pytest.approx(expected)


def test_a_repair_ends_one_path_and_starts_the_next(fit):
    rows = readings(units=2, visits=12)
    first, second = rows[:12], rows[12:]
    joined = [(*row, "") for row in first[:-1]] + [(*first[-1], 12)]
    joined += [("L0", first[-1][1] + time, level, "") for _, time, level in second]  # the first repeats the `after`
    found = fit(joined[::-1], "id,time,level,after")
    assert values(found) == pytest.approx(values(fit(rows)))
    assert (found.counts["repairs"], found.counts["changes"]) == (1, 22)


def test_units_are_the_ids_whether_read_or_not(fit):
    rows = readings()
    assert fit([*rows, ("never read", 1, "")]).counts["units"] == len({row[0] for row in rows}) + 1


def test_a_visit_without_a_reading_is_named_and_work_without_one_counts(fit):
    rows = readings(units=2, visits=12)
    later = [("L0", 100 + time, level, "") for _, time, level in rows[13:]]
    untidy = [*((*row, "-") for row in rows[:12]), ("L0", 90, "n/a", ""), ("L0", 100, "", 12), *later]
    found = fit(untidy, "id,time,level,after")
    assert values(found) == pytest.approx(values(fit(rows)))
    assert found.warnings[0].startswith("readings.csv:14: visits without a reading ('n/a')")


def test_a_column_per_year_is_the_same_as_a_row_per_reading(fit):
    rows = readings(visits=4, gaps=(2.0,))
    wide = [(rows[at][0], *(row[2] for row in rows[at : at + 4])) for at in range(0, len(rows), 4)]
    assert values(fit(wide, "id,2010,2012,2014,2016")) == pytest.approx(values(fit(rows)))


def test_a_reading_beyond_failed_is_named_and_used(fit):
    rows = [*readings(units=5), ("X", 0, 12), ("X", 9, -1)]
    found = fit(rows, **ALIKE)
    assert any(each.startswith("readings.csv:38: a reading is beyond `failed`") for each in found.warnings)
    assert found.log_likelihood == pytest.approx(log_likelihood(rows, *values(found)))


def test_columns_that_are_not_used_are_listed(fit):
    assert fit([(*row, "x") for row in readings()], "id,time,level,Site").context.unused_columns == ("Site",)


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        (readings(error=0.2), {}, "`reading_error: fit`"),
        ([*readings(), ("X", 0, 9), ("X", 1, 9)], {}, r"readings.csv:213: 1 of 181 readings stand still"),
        ([("A", 0, 12), ("B", 3, 11)], {}, "`installed`, or how old .* `age`"),
        ([*readings(error=0.1), ("X", 0, 9), ("X", 1, 10)], {"reading_error": 0.05}, "does not explain"),
        ([*readings(), ("X", 0, 7), ("X", 1, 12)], {"reading_error": 0.1}, "readings.csv:213: a level moves back"),
        (readings(), {"level": {"new": 0, "failed": 20}}, "right way round"),
        ([("A", 0, 12), ("A", 1, 11), ("B", 0, 12)], {}, "at least 2 changes"),
        ([("A", 0, 12), ("A", 1, 11), ("A", 3, 9)], {}, "say nothing about `sd`"),
        ([("A", 0, 12), ("A", 1, "thin"), ("A", 3, 9)], {}, "readings.csv:3"),
    ],
)
def test_records_that_cannot_be_fitted_get_one_message(fit, rows, keys, message):
    with pytest.raises(maintopt.InputError, match=message) as caught:
        fit(rows, **keys)
    assert len(caught.value.problems) == 1


@pytest.mark.parametrize(("sd", "error"), [(0.3, 0.2), (1, 0.1), (0.05, 0.2), (0.3, 0.03)])
def test_the_noisy_likelihood_is_that_of_monte_carlo(fit, sd, error):
    """Given the true changes, those read are normal, with errors that neighbours share."""
    rows, random = readings(units=4, visits=3, sd=sd, error=error, seed=1), np.random.default_rng(0)
    found = fit(rows, wear={"gamma": {"mean": "fit", "sd": sd}}, reading_error=error)
    [mean], expected = values(found), 0.0
    noise = stats.multivariate_normal(cov=error**2 * np.array([[2, -1], [-1, 2]]))
    for lengths, rises in np.diff(np.array([row[1:] for row in rows]).reshape(4, 3, 2), axis=1).transpose(0, 2, 1):
        true = random.gamma((mean / sd) ** 2 * lengths, sd**2 / mean, (300_000, 2))
        expected += math.log(noise.pdf(-rises - true).mean())
    assert found.log_likelihood == pytest.approx(expected, abs=0.08 if error < 0.1 else 0.03)


def test_noisy_rounded_readings_give_back_all_three_numbers(fit):
    rows = [(name, time, round(level, 1)) for name, time, level in readings(units=200, error=0.2)]
    found = fit(rows, reading_error="fit")
    assert [at.low < true < at.high for at, true in zip(found.estimates, (0.25, 0.3, 0.2), strict=True)] == [True] * 3
    assert values(found) == pytest.approx([0.25, 0.3, 0.2], rel=0.1)
    assert found.warnings == ()


def test_work_that_nobody_recorded_is_not_taken_for_noise(fit):
    rows = readings(units=16, error=0.1)
    rows = [(name, time, level + 4 * (name < "L4" and time > 6)) for name, time, level in rows]
    with pytest.raises(maintopt.InputError, match=r"lines 5, 19, 26, .*`after`"):
        fit(rows, reading_error="fit")


def test_the_readings_of_one_visit_count_as_their_mean(fit):
    rows = readings(error=0.1)
    several = [(name, time, level + offset) for name, time, level in rows for offset in (0.1, 0.1, -0.2)]
    found = fit(several, reading_error="fit")
    assert values(found) == pytest.approx(values(fit(rows, reading_error="fit")))
    assert found.warnings == ()


def test_an_error_that_is_not_there_comes_out_small(fit):
    rows = readings(seed=2, gaps=(3.0,))
    *wear, error = values(fit(rows, reading_error="fit"))
    assert wear == pytest.approx(values(fit(rows)), rel=0.01)
    assert 0 < error < 0.05


def test_a_scatter_lost_in_the_noise_is_kept_from_zero(fit):
    mean, sd, error = values(fit(readings(sd=0.002, error=0.2), reading_error="fit"))
    assert (mean, error) == pytest.approx((0.25, 0.2), rel=0.1)
    assert 0.002 < sd < 0.1


@pytest.mark.parametrize("error", [0, 0.1])
def test_unlike_units_get_a_spread_and_like_ones_seldom_do(fit, error):
    def spread(**keys):
        return fit(readings(units=15, visits=10, sd=0.15, error=error, **keys), reading_error=error).spread

    assert [spread(unlike=0.4, seed=seed) for seed in range(3)] == pytest.approx([0.4] * 3, abs=0.17)
    assert sum(spread(seed=seed) > 0 for seed in range(12)) <= 1


def test_units_that_differ_are_named_where_the_spread_is_held_at_zero(fit):
    found = fit(readings(units=15, sd=0.15, unlike=0.4), **ALIKE)
    assert [(each.code, each.option) for each in found.diagnostics] == [("fits-poorly", "spread")]
    assert found.units_alike.p_value < 1e-6


WALL = {"level": {"new": 12, "failed": 6}}


def walls(changed, error=0.1):
    """Sixty readings near 11, five to a unit, with other levels at some rows."""
    rows = readings(units=12, visits=5, error=error, gaps=(1.0, 2.0))
    return [(name, time, changed.get(at, round(level, 6))) for at, (name, time, level) in enumerate(rows)]


def refusal(call, *arguments, **keys):
    with pytest.raises(maintopt.InputError) as caught:
        call(*arguments, **keys)
    [problem] = caught.value.problems
    return problem, [yaml.safe_load(line) for line in re.findall(r"`(\w+: \{.*?)`", problem.message)]


@pytest.mark.parametrize("error", [0, 0.1, "fit"])
@pytest.mark.parametrize(
    ("at", "level"), [(7, 1100), (5, 1100), (9, 110), (9, -110), (7, 1e99), (9, -1e99), (5, 21), (7, 21), (7, 1.1)]
)
def test_a_wild_reading_is_refused_at_its_line(fit, error, at, level):
    problem, _ = refusal(fit, walls({at: level}, 0.1 if error else 0), reading_error=error, **WALL)
    assert (problem.code, problem.option, str(problem.place)) == ("wild-reading", "where", f"readings.csv:{at + 2}")


@pytest.mark.parametrize("changed", [{7: 1100}, {7: 1100, 31: -95.5}, {at: 400 + at for at in range(10)}])
def test_the_line_shown_leaves_wild_readings_out(fit, changed):
    rows, keys = walls(changed), WALL | {"reading_error": "fit"}
    problem, (where, _) = refusal(fit, rows, "id,time,Thickness", **keys)
    assert problem.message.startswith("column 'Thickness'")
    expected = values(fit([row for at, row in enumerate(rows) if at not in changed], **keys))
    assert values(fit(rows, "id,time,Thickness", records={"file": "readings.csv"} | where, **keys)) == expected


def test_the_other_line_shown_keeps_a_reading_that_is_right(fit):
    rows = walls({9: -30}, 0)
    _, (_, kept) = refusal(fit, rows, **WALL)
    found = fit(rows, records={"file": "readings.csv"} | kept, **WALL, **ALIKE)
    assert found.log_likelihood == pytest.approx(log_likelihood(rows, *values(found)))


def test_a_wild_level_after_work_is_refused(fit):
    rows = [(*row, 1200 if at == 9 else "") for at, row in enumerate(walls({}, 0))]
    assert refusal(fit, rows, "id,time,level,after", **WALL)[0].message.startswith("column 'after': '1200'")


def test_readings_in_another_unit_are_refused(fit):
    rows = [(name, time, 1000 * level) for name, time, level in walls({}, 0)]
    assert list(refusal(fit, rows, **WALL)[1][0]) == ["level"]


@pytest.mark.parametrize("seed", range(10))
def test_wear_that_runs_far_past_failure_is_not_wild(fit, seed):
    found = fit(readings(visits=12, sd=0.4, seed=seed), level={"new": 12, "failed": 11}, **ALIKE)
    assert values(found)[0] == pytest.approx(0.25, rel=0.3)


def test_a_thicker_unit_and_a_wall_worn_through_are_not_wild(fit):
    rows = [*walls({}, 0), ("thick", 0, 14), ("thick", 2, 13.5), ("holed", 0, 10), ("holed", 30, 0)]
    assert fit(rows, level={"new": 12, "failed": 11}).counts["changes"] == 50
