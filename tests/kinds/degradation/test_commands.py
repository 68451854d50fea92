"""What a user writes and reads."""

import pickle

import pytest
from worn_paths import DISCOUNTED, HIDDEN, PIPE, fitted, looks, own, readings, required, table, wear

import maintopt

JSON = ("--format", "json")


def words(text):
    return " ".join(text.split())


def test_the_schedule_runs_from_new_to_the_limit(cli):
    found = cli("solve", "pipe", *JSON).json
    schedule = found["schedule"]
    assert found["objective"] == pytest.approx(1409.169, rel=1e-4)
    assert [band["from"] for band in schedule] == [12, *(band["to"] for band in schedule[:-1])]
    assert schedule[-1]["to"] == found["replace_at"] == pytest.approx(7.84, abs=0.01)
    assert [band["interval"] for band in schedule] == [10, 8, 6, 4, 3, 2, 1]
    names = ["today", "best fixed interval", "replace by age", "run to failure"]
    assert [rule["name"] for rule in found["baselines"]] == names
    assert sum(found["indicators"]["cost_breakdown"].values()) == pytest.approx(found["objective"])
    assert "replace at 7.84 mm or less" in words(cli("solve", "pipe").out)
    assert cli("solve", "pipe", "--format", "csv").out.splitlines()[-1].endswith(",6.0,replace,,,")


def test_the_default_tolerance_is_the_kind_s_and_a_given_one_is_kept(cli):
    usual, asked = (cli("solve", "pipe", *flags, *JSON).json for flags in ((), ("--tolerance", "1e-6")))
    assert asked["error_bound"] <= 1e-6 * asked["objective"] < usual["error_bound"] <= 1e-4 * usual["objective"]


@pytest.mark.parametrize(
    ("changes", "marker", "message"),
    [
        ({"level": {"new": 6, "failed": 6}}, "failed:", "`new` and `failed` are both 6"),
        (wear(0), "sd:", "must be above 0"),
        (wear(0.3, -0.25), "mean:", "whether the level falls or rises"),
        (wear(1e-9), "gamma:", "outside the limits"),
        (looks([0, 1]), "- 0", "an interval is 0"),
        ({"baselines": {"today": {"every": 5, "replace_at": 4}}}, "replace_at:", "between `new` and `failed`"),
        ({"baselines": {"today": {"replace_at": 8}}}, "replace_at:", "needs `every`"),
        ({"baselines": {"every": 5}}, "every:", "needs a name"),
        ({"baselines": {"code": {"half_life": 0}}}, "half_life:", "must be above 0"),
        ({"baselines": {"code": {"half_life": 5, "every": 2}}}, "half_life:", "`half_life` alone"),
        (own(spread=-0.1), "spread:", "must be at least 0"),
        (own(spread="fit"), "spread:", "`fit` needs records"),
        (own(curve={"power": 2, "offset": 0}), "offset:", "must be above 0"),
        (own(curve="bent"), "curve:", "straight"),
        ({"limits": {"failure_chance": {"max": 2}}}, "max:", "must be at most 1"),
        ({"wear": {"gamma": "fit"}}, "gamma:", "`fit` needs records"),
        ({"downtime_cost_rate": 5}, "downtime_cost_rate:", "would have no effect"),
        ({"objective": {"horizon": 5}}, "horizon:", "`discount_rate`"),
    ],
)
def test_a_fault_is_located(cli, write, tmp_path, changes, marker, message):
    outcome = cli("check", write(PIPE | changes))
    lines = (tmp_path / "case.yaml").read_text().splitlines()
    line = next(number for number, text in enumerate(lines, 1) if text.strip().startswith(marker))
    assert outcome.code == 2
    assert f"case.yaml:{line}:" in outcome.err
    assert message in words(outcome.err)


@pytest.mark.parametrize(
    ("changes", "baseline"),
    [
        ({}, None),
        (required(PIPE | wear(0.0025)), None),
        (wear(0.05), None),
        (wear(0.05) | HIDDEN | DISCOUNTED | looks([2], 3000), None),
        (wear(0.05) | looks([2], 3000), "best rule that inspects"),
        (HIDDEN | wear(1), None),
        (HIDDEN | DISCOUNTED | looks(["never"]), None),
        (DISCOUNTED, "run to failure"),
        (HIDDEN, "replace by age"),
        ({"reading_error": 0.5} | own(curve={"power": 0, "offset": 2}), None),
        ({"reading_error": 0.5} | HIDDEN | DISCOUNTED, "best fixed interval"),
        (own(spread=0.5) | HIDDEN, None),
        (own(spread=0.5), "replace by age"),
        (own(spread=0.5) | DISCOUNTED | {"reading_error": 0.2}, "best fixed interval"),
    ],
)
def test_simulate_finds_the_exact_cost(write, changes, baseline):
    found = maintopt.simulate(write(PIPE | changes), runs=1000, baseline=baseline)
    assert abs(found.objective.mean - found.exact) < 4 * found.objective.standard_error + 1e-4 * found.exact
    assert found.objective.standard_error < 0.02 * found.exact


def test_a_long_forecast_settles_at_the_long_run_figures(write):
    name = write(PIPE | HIDDEN | wear(0.8))
    solution, late = maintopt.solve(name), maintopt.simulate(name, duration=400, period=200, runs=1000).periods[1]
    assert late.cost.mean / 200 == pytest.approx(solution.objective, rel=0.05)
    assert late.failures.mean / 200 == pytest.approx(solution.indicators.failure_rate, rel=0.05)
    assert 1 - late.availability.mean == pytest.approx(1 - solution.indicators.availability, rel=0.15)


def test_a_sweep_matches_single_solves(cli):
    points = cli("sweep", "pipe", "--param", "leak=50000,1000000", *JSON).json["points"]
    single = [maintopt.solve(maintopt.load("pipe", parameters=point["parameters"])) for point in points]
    assert [point["objective"] for point in points] == pytest.approx([each.objective for each in single], rel=1e-4)
    assert single[0].replace_at < single[1].replace_at


def test_the_uncertainty_is_that_of_full_solves_at_the_draws(write):
    write(table(readings(units=12, seed=1)), "readings.csv")
    scenario = maintopt.load(write(fitted()))
    solution = pickle.loads(pickle.dumps(maintopt.solve(scenario)))
    found = solution.uncertainty
    limit = next(spread for spread in found.figures if spread.name == "replace_at")
    assert (found.unsolved, found.notes) == (0, ())
    assert found.objective.low < solution.objective < found.objective.high
    assert limit.low < solution.replace_at < limit.high
    assert 0 < found.expected_loss < 0.1 * solution.objective

    from maintopt.base.options import SolveOptions
    from maintopt.kinds.registry import get_kind

    for draw in (0, 1, 2):
        drawn = scenario.changed(draw=draw)
        rough = get_kind("degradation").solve(drawn, SolveOptions(warm_start=solution, is_draw=True))
        full = get_kind("degradation").solve(drawn, SolveOptions())
        assert rough.objective == pytest.approx(full.objective, rel=2e-3)
        assert rough.replace_at == pytest.approx(full.replace_at, abs=0.05)


def test_results_can_be_pickled():
    solution = maintopt.solve("pipe")
    copy = pickle.loads(pickle.dumps(solution))
    assert (copy.schedule, copy.baselines, copy.fixed_interval) == (
        solution.schedule,
        solution.baselines,
        solution.fixed_interval,
    )
    assert pickle.loads(pickle.dumps(maintopt.plan("pipe"))).work == maintopt.plan("pipe").work
