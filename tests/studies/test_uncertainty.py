import numpy as np
import pytest

import maintopt
from maintopt.kinds.registry import kind_of

COSTS = {"kind": "lifetime", "preventive_cost": 1, "failure_cost": 6}


def test_the_range_of_the_cost_covers_the_truth_about_95_times_in_100(write):
    covered, luck = 0, np.random.default_rng(0)
    truth = maintopt.load(write(COSTS | {"lifetime": {"weibull": {"shape": 2.5, "scale": 100}}}, "truth.yaml"))
    name = write(COSTS | {"lifetime": {"weibull": "fit"}, "records": "lives.csv"})
    for _ in range(100):
        life, end = 100 * luck.weibull(2.5, 150), luck.uniform(50, 200, 150)
        write(
            "time,event\n" + "".join(f"{min(a, b)},{int(a < b)}\n" for a, b in zip(life, end, strict=True)), "lives.csv"
        )
        solution = maintopt.solve(name)
        spread = solution.uncertainty.objective
        covered += spread.low <= kind_of(truth).evaluate(truth, solution) <= spread.high
    assert 89 <= covered <= 99


@pytest.mark.parametrize("intervals", ["[6 months, 1, 2, 3, 4, 6]", "{min: 0.5, max: 6}"])
def test_fitted_rates_reach_the_decision(cli, write, tmp_path, intervals):
    cli("init", "inspection-records")
    write((tmp_path / "scenario.yaml").read_text().replace("[6 months, 1, 2, 3, 4, 6]", intervals), "scenario.yaml")
    found = cli("solve", "--format", "json").json
    spread, saving = found["uncertainty"]["objective"], found["uncertainty"]["savings"][0]
    assert spread["low"] < found["objective"] < spread["high"]
    assert saving["low"] < found["baselines"][0]["saving"] < saving["high"]
    assert 0 < found["uncertainty"]["expected_loss"] < 0.02 * found["objective"]
    assert found["uncertainty"]["unsolved"] == 0


def test_a_fleet_fits_each_group_apart(write):
    records = [
        {"time": time * scale, "event": 1, "group": group}
        for group, scale in (("a", 1), ("b", 10))
        for time in (2, 4, 9)
    ]
    assets = [{"id": group, "age": 1, "group": group, "failure_cost": 10} for group in "ab"]
    plans = {"none": {"ageing": 1, "cost": 0}, "care": {"ageing": 0.5, "cost": 0.7}}
    groups = {group: {"exponential": "fit"} for group in "ab"}
    name = write(
        {"kind": "fleet", "horizon": 1, "records": records, "assets": assets, "groups": groups, "plans": plans}
    )
    assert {at.name: at.value for at in maintopt.fit(name).estimates} == pytest.approx({"a.mean": 5, "b.mean": 50})
    sure = {at.state: at.stays_best for at in maintopt.solve(name).uncertainty.decisions}
    assert 0.4 < sure["a"] < 0.9 < sure["b"]


def test_an_action_stays_best_whatever_becomes_of_its_interval():
    sure = {at.state: at for at in maintopt.solve("inspection-records").uncertainty.decisions}["blocked"]
    assert (sure.action, sure.stays_best) == ("reline", 1)
    assert (sure.interval.low, sure.interval.value, sure.interval.high) == (1, 2, 2)


def seal_scenario(write, lives, label):
    """Lives marked `label`. A warning quotes that, since `where` also asks for a spelling that is absent."""
    write("time,event,remark\n" + "".join(f"{life},1,{label}\n" for life in lives) + "5,1,other\n", "lives.csv")
    records = {"file": "lives.csv", "where": {"remark": [label, f"{label} again"]}}
    return write(COSTS | {"lifetime": {"weibull": "fit"}, "records": records})


@pytest.mark.parametrize(
    "label", ["seal fits poorly", "cannot tell whether the hazard rises", "fits-poorly inconclusive"]
)
def test_a_user_s_words_in_a_warning_are_no_verdict_on_the_fit(cli, write, label):
    lives = 100 * np.random.default_rng(0).weibull(3, 200)
    answer = cli("solve", seal_scenario(write, lives, label), "--format", "json").json
    assert any(label in warning for warning in answer["warnings"])
    assert (answer["uncertainty"]["fits_poorly"], answer["uncertainty"]["inconclusive"]) == (False, False)
    assert not {"fits-poorly", "inconclusive"} & {each["code"] for each in answer["diagnostics"]}


def test_a_poor_fit_is_flagged_and_has_its_code(cli, write):
    lives = np.repeat([30, 100], 100) * np.random.default_rng(0).weibull(12, 200)
    answer = cli("solve", seal_scenario(write, lives, "seal"), "--format", "json").json
    assert answer["uncertainty"]["fits_poorly"] is True
    assert "fits-poorly" in {each["code"] for each in answer["diagnostics"]}
