"""The rule and the work list where rates differ, the gauge errs, or the chance of a failure is limited."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats
from worn_paths import PIPE, by_limit, by_schedule, fitted, histories, looks, own, required, simulate_lives, table, wear

import maintopt
from maintopt.kinds.registry import kind_of

FOUR = PIPE | looks([1, 2, 4, 8])
WALL = fitted(level=PIPE["level"], **looks([1, 2, 4, 8]))
SHAPE_RATE, RATE = (0.25 / 0.3) ** 2, 0.25 / 0.3**2


def limited(chance):
    return {"limits": {"failure_chance": {"max": chance}}}


def plan_of(write, scenario, **tables):
    for key, (header, rows) in tables.items():
        scenario = scenario | {key: write(table(rows, header), f"{key}.csv")}
    plan = maintopt.plan(write(scenario))
    return {row.id: row for row in plan.work}, plan


def misread(rule, error):
    random = np.random.default_rng(1)

    def interval_at(levels, is_new=False):
        return rule(levels, is_new) if is_new else rule(np.minimum(levels + random.normal(0, error, len(levels)), 12))

    return interval_at


def test_the_costs_under_a_gauge_s_error_are_those_of_simulated_paths(write):
    scenario = FOUR | {"failure_cost": 100_000, "baselines": {"today": {"every": 4, "replace_at": 8}}}
    exact, noisy = (maintopt.solve(write(scenario | {"reading_error": error})) for error in (0, 0.8))
    for rule, cost in ((by_schedule(noisy), noisy.objective), (by_limit(4, 8), noisy.baselines[0].objective)):
        mean, error = simulate_lives(scenario, misread(rule, 0.8), 0.25, 60_000)
        assert abs(cost - mean) < 4 * error < 0.02 * mean
    assert exact.objective < noisy.objective < simulate_lives(scenario, misread(by_schedule(exact), 0.8), 0.25)[0]


@pytest.mark.parametrize(("sd", "error"), [(0.3, 0.6), (0.1, 1.2)])
def test_no_search_over_the_edges_beats_the_bands_by_a_hundredth(write, sd, error):
    from maintopt.kinds.degradation.grid import build_grid, long_run_on
    from maintopt.kinds.degradation.model import InspectionRule

    solution = maintopt.solve(write(required(PIPE | wear(sd) | looks([2, 5, 10])) | {"reading_error": error}))
    grid = build_grid(solution.model, np.array([2.0, 5, 10]), 128)

    def cost(edges):
        return grid.prices @ long_run_on(grid, InspectionRule((0, *sorted(edges)), (10, 5, 2, 0)))

    best = optimize.differential_evolution(cost, [(0, 1)] * 3, seed=0, maxiter=15, polish=False)
    assert solution.objective < 1.01 * best.fun


def test_a_tiny_error_changes_nothing(write):
    exact, noisy = (maintopt.solve(write(FOUR | {"reading_error": error})) for error in (0, 1e-4))
    assert noisy.objective == pytest.approx(exact.objective, rel=3e-4)


def test_with_a_spread_the_cost_is_the_mean_over_rates(write):
    scenario = required(FOUR) | {"baselines": {"today": {"every": 4, "replace_at": 8}, "old": {"age": 12}}}
    scores = np.arange(-4, 4.6, 0.5)
    each = [
        maintopt.solve(write(scenario | wear(0.3 * rate**0.5, 0.25 * rate))) for rate in np.exp(0.4 * scores).tolist()
    ]
    costs = [[one.objective, *(rule.objective for rule in one.baselines[:2])] for one in each]
    found = maintopt.solve(write(scenario | own(spread=0.4)))
    expected = np.average(costs, axis=0, weights=stats.norm.pdf(scores))
    assert [found.objective, *(rule.objective for rule in found.baselines[:2])] == pytest.approx(expected, rel=0.005)
    assert found.replace_at == pytest.approx(each[8].replace_at, abs=0.02)


def test_a_curve_moves_the_levels_and_not_the_cost(write):
    straight = maintopt.solve(write(FOUR | {"baselines": {"today": {"every": 4, "replace_at": 9}}}))
    halfway = {"today": {"every": 4, "replace_at": 13 - 7**0.5}}
    curved = maintopt.solve(write(FOUR | own(curve={"power": 0, "offset": 1}) | {"baselines": halfway}))
    assert (curved.objective, curved.baselines[0].objective) == pytest.approx(
        (straight.objective, straight.baselines[0].objective)
    )
    assert curved.replace_at == pytest.approx(13 - 7 ** ((12 - straight.replace_at) / 6))


def test_the_half_life_rule_costs_what_a_plain_simulation_gives(write):
    random, lives = np.random.default_rng(0), 100_000
    cost, age, worn, read = np.zeros((4, lives))
    wait, going = np.full(lives, 10.0), np.arange(lives)
    while len(going):
        worn[going] += random.gamma(SHAPE_RATE * wait[going], 1 / RATE)
        age[going] += wait[going]
        reading = worn[going] + random.normal(0, 0.3, len(going))
        rate = np.maximum(reading / age[going], (reading - read[going]) / wait[going]).clip(min=1e-9)
        half, failed = (6 - reading) / rate / 2, worn[going] >= 6
        cost[going] += 800 + np.where(failed, 60_000, 20_000 * (half < 1))
        read[going], wait[going] = reading, np.minimum(half, 10)
        going = going[~failed & (half >= 1)]
    hidden = {"failure": "hidden", "downtime_cost_rate": 0, "failure_cost": 60_000, "reading_error": 0.3}
    name = write(FOUR | hidden | {"baselines": {"code": {"half_life": 10}}})
    assert maintopt.solve(name).baselines[0].objective == pytest.approx(cost.sum() / age.sum(), rel=0.012)


@pytest.mark.parametrize("intervals", [[1, 2, 4, 8], {"min": 0.5, "max": 20}])
def test_no_band_passes_the_limit_and_some_reach_it(write, intervals):
    solution = maintopt.solve(write(PIPE | looks(intervals) | limited(5e-4)))
    chances = [special.gammaincc(SHAPE_RATE * band.interval, RATE * (band.end - 6)) for band in solution.schedule]
    assert max(chances) == pytest.approx(5e-4, rel=1e-6)
    assert solution.objective > 1.02 * maintopt.solve(write(PIPE | looks(intervals))).objective


def test_the_limit_holds_for_an_age_too(write):
    steady = PIPE | wear(0.05) | looks([1], 3000)
    solution = maintopt.solve(write(steady | limited(1e-6)))
    assert solution.by_age
    assert 0.9e-6 < special.gammaincc(25 * solution.replacement_age, 600) <= 1e-6
    rows, _ = plan_of(write, steady | limited(1e-6), register=("id,level,seen", [("A", 9, 0)]))
    assert rows["A"].failure_chance == pytest.approx(1e-6, rel=1e-3)


def test_a_limit_that_no_new_unit_keeps_has_no_answer(cli, write):
    outcome = cli("solve", write(PIPE | looks([8]) | limited(1e-4)))
    assert (outcome.code, "Offer a shorter interval" in outcome.err) == (3, True)


def test_a_fast_new_unit_that_cannot_keep_the_limit_gets_the_shortest_interval(write):
    records = ("id,time,level,after", [("fast", 0, 12, ""), ("fast", 1, 9.4, ""), ("fast", 2, 6.5, 12)])
    rows, plan = plan_of(write, required(FOUR) | own(spread=0.8) | limited(1e-3), records=records)
    assert (rows["fast"].action, rows["fast"].next_inspection) == ("leave", 3)
    assert any("at 'fast', no interval keeps" in each for each in plan.warnings)


@pytest.mark.parametrize(("error", "age"), [(0, 4), (0, ""), (0.4, "")])
def test_a_life_in_doubt_is_that_of_quadrature(write, error, age):
    scores = np.linspace(-6, 6, 241)
    rates, margins = np.exp(0.6 * scores)[:, None], 3.5 + error * scores
    weights = stats.norm.pdf(scores)[:, None] * stats.norm.pdf(scores) * (margins > 0)
    weights = weights * (stats.gamma.pdf(2.5, SHAPE_RATE * rates * age, scale=1 / RATE) if age else 1)

    def failed_by(time):
        return np.average(special.gammaincc(SHAPE_RATE * rates * time, RATE * margins), weights=weights)

    scenario = FOUR | own(spread=0.6) | {"reading_error": error}
    row = plan_of(write, scenario, register=("id,level,seen,age", [("A", 9.5, 0, age)]))[0]["A"]
    lives = row.remaining_life_p10, row.remaining_life_p50, row.remaining_life_p90
    assert list(map(failed_by, lives)) == pytest.approx([0.1, 0.5, 0.9], abs=0.012)
    assert row.failure_chance == pytest.approx(failed_by(row.due), rel=0.2)
    below = np.cumsum(weights.sum(axis=1)) / weights.sum()
    assert row.relative_rate == pytest.approx(np.interp(0.5, below, rates[:, 0]), rel=0.03)


@pytest.mark.parametrize(("error", "level_at"), [(0.2, lambda share: 12 - 6 * share), (0, lambda share: 13 - 7**share)])
def test_a_tenth_fail_before_their_tenth_percentile(write, error, level_at):
    records, left = histories(300, 0.6, error, level_at, seed=0 if error else 3)
    rows, _ = plan_of(write, WALL | {"reading_error": error}, records=("id,time,level", records))
    early = np.array([life < rows[name].remaining_life_p10 for name, life in left.items()])
    late = np.mean([life > rows[name].remaining_life_p90 for name, life in left.items()])
    fastest = np.argsort([-rows[name].relative_rate for name in left])[:60]
    assert 0.04 < early.mean() < 0.16 and 0.04 < late < 0.16
    assert early[fastest].mean() < 0.25


@pytest.mark.parametrize("spread", [0, 0.5])
def test_a_sudden_change_of_rate_is_found_followed_and_named_first(cli, write, spread):
    steady = [(name, time, 12 - 0.2 * time) for name in ("same", "changed") for time in range(0, 11, 2)]
    records = [*histories(100, spread)[0], *steady[:-1], ("changed", 10, 8)]
    rows, plan = plan_of(write, WALL, records=("id,time,level", records))
    changed, same = rows["changed"], rows["same"]
    assert [name for name, row in rows.items() if row.rate_changed] == ["changed"]
    assert changed.remaining_life_p50 == pytest.approx(2 / 1.2, rel=0.2)
    assert changed.due <= 11 < same.due
    assert (changed.long_term_rate, changed.short_term_rate) == pytest.approx((0.4, 1.2))
    assert (changed.half_life_due, same.half_life_due) == pytest.approx((10 + 2 / 1.2 / 2, 18))
    assert any("has changed at 'changed'" in each for each in plan.warnings)
    headline = " ".join(cli("plan", "case.yaml").out.split("\n\n")[0].split())
    assert headline.index("in danger") < headline.index("L48" if spread else "changed") < headline.index("As of")
    assert pickle.loads(pickle.dumps(plan)).work == plan.work


def test_the_report_leads_with_the_locations_in_danger(cli, write, tmp_path):
    cli("report", write(FOUR | {"register": [{"id": "<b>tee", "level": 6.3, "seen": 0}]}), "-o", "page.html")
    page = (tmp_path / "page.html").read_text()
    assert 0 < page.index("1 of 1 location is in danger: &lt;b&gt;tee") < page.index("this saves")


def test_a_location_with_its_own_levels_is_planned_as_a_scenario_with_those_would(write):
    levels = [(index, level, 0) for index, level in enumerate((20, 15, 12.6, 11.9, 10.5, 9))]
    rows, _ = plan_of(write, FOUR, register=("id,level,seen,new,failed", [(*row, 20, 10) for row in levels]))
    expected, _ = plan_of(write, FOUR | {"level": {"new": 20, "failed": 10}}, register=("id,level,seen", levels))
    for name in ("action", "due", "next_inspection", "cost", "remaining_life_p10", "failure_chance"):
        assert [row[name] for row in rows.values()] == pytest.approx([row[name] for row in expected.values()])


def test_a_register_s_reading_is_added_to_its_location_s_records(write):
    records, typed = histories(6, 0.5, 0.1)[0], FOUR | own(spread=0.5) | {"reading_error": 0.1}
    together, _ = plan_of(write, typed, records=("id,time,level", records))
    register = [(name.lower(), level, time) for name, time, level in records if time == 10]
    for earlier in (records, [row for row in records if row[1] < 10]):
        apart, _ = plan_of(write, typed, records=("id,time,level", earlier), register=("id,level,seen", register))
        for name in ("due", "remaining_life_p10", "relative_rate", "short_term_rate"):
            assert [apart[each.lower()][name] for each in together] == pytest.approx(
                [row[name] for row in together.values()]
            )


def test_a_register_s_far_better_reading_is_taken_as_work_and_the_rate_is_kept(write):
    records = [*histories(6, 0.5)[0], *(("fast", time, 12 - time) for time in range(6))]
    rows, plan = plan_of(write, WALL, records=("id,time,level", records), register=("id,level,seen", [("fast", 12, 6)]))
    assert rows["fast"].remaining_life_p50 == pytest.approx(6, rel=0.15)
    assert rows["fast"].long_term_rate is rows["fast"].half_life_due is None
    assert "level-moves-back" in {each.code for each in plan.diagnostics}


def test_a_location_whose_rate_is_known_follows_the_schedule_for_that_rate(write):
    scenario, levels = required(FOUR) | own(spread=0.5), (11.5, 10.2, 9.2, 8.6, 7)
    past = [(name, -10 * life, 7, 12) for name in range(5) for life in range(1, 40)]
    records = [*past, *((name, -10 + 2 * (12 - level), level, "") for name, level in enumerate(levels))]
    rows, _ = plan_of(write, scenario, records=("id,time,level,after", records))
    doubled = required(FOUR) | wear(0.3 * 2**0.5, 0.5)
    known, _ = plan_of(
        write, doubled, register=("id,level,seen", [(name, rows[name].level, rows[name].seen) for name in rows])
    )
    assert {name: (row.action, row.due) for name, row in rows.items()} == {
        name: (row.action, row.due) for name, row in known.items()
    }


def test_under_a_rule_by_age_a_fast_location_is_due_sooner(write):
    scenario = PIPE | {"wear": {"gamma": {"mean": 0.25, "sd": 0.05}, "spread": 0.05}} | looks([1], 5000)
    register = ("id,level,seen,age", [("fast", 9, 0, 11), ("slow", 9, 0, 13)])
    rows, plan = plan_of(write, scenario, register=register)
    assert plan.by_age
    assert rows["fast"].due < rows["slow"].due < rows["slow"].remaining_life_p10


@pytest.mark.parametrize("spread", [0, 0.5])
def test_the_interpolated_draws_give_the_ranges_of_solved_ones(write, spread):
    write(table(histories(40, spread)[0]), "readings.csv")
    scenario = maintopt.load(write(required(WALL | looks([2, 6]))))
    solution = maintopt.solve(scenario)
    options, kind, some = replace(solution.options, is_draw=True), kind_of(scenario), list(range(0, 200, 20))
    every, solved = (kind.solve_many(scenario, points, options, solution) for points in (range(200), some))
    for name in ("objective", "followed", "baseline best fixed interval"):
        assert every.column(name)[some] == pytest.approx(solved.column(name), rel=0.01)
    assert solution.uncertainty.objective.low < solution.objective < solution.uncertainty.objective.high
    assert 0 < solution.uncertainty.expected_loss < 0.02 * solution.objective
    assert any("rough" in note for note in solution.uncertainty.notes) == bool(spread)


def test_ages_that_stand_for_times_make_no_young_location_overdue(write):
    records = ("id,age,level", [("young", 2, 11.5), ("old", 30, 9), ("thin", 20, 6.2)])
    rows, plan = plan_of(write, FOUR | own(spread=0.5), records=records)
    assert (plan.overdue, plan.in_danger, plan.dangers[0].asset) == (0, 1, "thin")
    assert (rows["young"].seen, rows["old"].long_term_rate) == (2, pytest.approx(0.1))


def test_records_beside_typed_wear_serve_the_plan_and_never_stop_a_solve(write):
    rows, plan = plan_of(write, FOUR, records=("id,time,level", [("A", 0, 12), ("A", 2, ""), ("A", 4, 11)]))
    assert (rows["A"].relative_rate, rows["A"].long_term_rate) == (1, 0.25)
    assert {each.code for each in plan.diagnostics} == {"no-effect", "visits-left-out"}
    assert "cannot be read" in maintopt.solve(write(FOUR | {"records": "missing.csv"})).warnings[0]


@pytest.mark.parametrize("ages", [(2, 3, 20, 30), (2, 2, 30, 30)])
def test_nor_do_they_make_a_young_group_overdue(write, cli, ages):
    rows = [(f"P{row}", "ab"[row // 2], age, 12 - age / 10) for row, age in enumerate(ages)]
    scenario = write(FOUR | own(spread=0.5) | {"records": write(table(rows, "id,area,age,level"), "records.csv")})
    whole, grouped = (json.loads(cli("plan", scenario, "--format", "json", *by).out) for by in ((), ("--by", "area")))
    assert [(group["as_of"], group["overdue"]) for group in grouped] == [(2, 0), (2, 0)]
    due = {row["id"]: row["due"] for group in grouped for row in group["work"]}
    assert due == {row["id"]: row["due"] for row in whole["work"]}


def test_a_register_s_id_that_fits_two_locations_of_the_records_is_refused(write):
    write(table([("P-1", 0, 12), ("P-1", 5, 11.9), ("p1", 0, 12), ("p1", 5, 8)], "id,time,level"), "records.csv")
    scenario = FOUR | own(spread=0.5) | {"records": {"file": "records.csv", "values": {"id": {"p1": "p1"}}}}
    rows, _ = plan_of(write, scenario, register=("id,level,seen", [("P-1", 7.9, 6), ("p1", 7.9, 6)]))
    assert (rows["P-1"].short_term_rate, rows["p1"].short_term_rate) == pytest.approx((4, 0.1))
    with pytest.raises(maintopt.InputError, match="'P 01' could be several"):
        plan_of(write, scenario, register=("id,level,seen", [("P 01", 7.9, 6)]))
