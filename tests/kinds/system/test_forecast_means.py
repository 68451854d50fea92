import numpy as np
import pytest

import maintopt
from maintopt.kinds.system import simulate as means

STATION = {
    "kind": "system",
    "setup_cost": 40,
    "outage_cost": 800,
    "forced_outage": {"cost": 1000, "duration": 0.3},
    "components": {
        "pump": {
            "count": 2,
            "needs": 1,
            "transitions": [[0.8, 0.15, 0.05], [0, 0.7, 0.3], [0, 0, 1]],
            "replace_cost": [18, 18, 26],
            "running_cost": [1, 3, 0],
        },
        "filter": {"transitions": [[0.9, 0.09, 0.01], [0, 0.8, 0.2], [0, 0, 1]], "replace_cost": 7},
    },
}
FIELDS = ("cost", "failures", "availability")


def test_an_outage_that_is_never_drawn_is_in_the_mean(write):
    valve = {"transitions": [[1 - 1e-8, 1e-8], [0, 1]], "replace_cost": 5}
    case = write({"kind": "system", "forced_outage": {"cost": 1e9}, "outage_cost": 1, "components": {"valve": valve}})
    forecast = maintopt.simulate(case, duration=11, runs=100)
    assert (forecast.means, forecast.seldom_drawn, forecast.total.cost.p90) == ("exact", True, 0)
    assert forecast.total.cost.mean == pytest.approx(10 * 1e-8 * (1e9 + 5))


def test_the_mean_over_a_horizon_is_the_solver_s_objective(write):
    case = write(STATION | {"objective": {"horizon": 9}})
    assert maintopt.simulate(case, runs=10).total.cost.mean == pytest.approx(maintopt.solve(case).objective)


def test_a_settled_system_costs_its_long_run_rate(write):
    solution = maintopt.solve(write(STATION))
    costs = means.exact_means([solution.best], np.array([1e6, 2e6]), np.ones(1))[:, 0]
    assert costs[1] - costs[0] == pytest.approx(1e6 * solution.objective)


@pytest.mark.parametrize("method", ["conditional", "sampled"])
def test_simulated_means_agree_with_exact_ones_also_within_a_period(write, monkeypatch, method):
    case, asked = write(STATION | {"objective": {"discount": 0.7}}), {"duration": 8.8, "period": 2.2, "runs": 10_000}
    exact = maintopt.simulate(case, **asked | {"runs": 2})
    monkeypatch.setattr(means, "MAX_WORK", 0)
    if method == "sampled":
        monkeypatch.setattr("maintopt.forecast.estimate._expected_is_better", lambda draws: False)
    found = maintopt.simulate(case, **asked)
    assert (exact.means, found.means) == ("exact", method)
    for ours, theirs in zip(exact.periods, found.periods, strict=True):
        for band, other in ((getattr(ours, name), getattr(theirs, name)) for name in FIELDS):
            assert other.mean == pytest.approx(band.mean, abs=4 * other.standard_error + 1e-9)


def test_a_check_that_misses_a_rare_outage_says_so(cli, write):
    valve = {"transitions": [[1 - 1e-9, 1e-9], [0, 1]], "replace_cost": 5, "running_cost": [1, 1]}
    case = {"kind": "system", "forced_outage": {"cost": 1e7}, "outage_cost": 1, "components": {"valve": valve}}
    assert "They disagree" in " ".join(cli("simulate", write(case), "--runs", 20).out.split())
