import json

import numpy as np
import pytest

import maintopt


def lumpy_fleet(seed):
    """Small jobs, and one large one that yields most."""
    luck = np.random.default_rng(seed)
    sizes = [*luck.lognormal(0, 1, 24).round(2).tolist(), 60]
    assets = [
        {"id": at, "age": int(luck.integers(20, 60)), "group": "g", "failure_cost": 900 * size, "cost_factor": size}
        for at, size in enumerate(sizes)
    ]
    assets[-1]["age"] = 70
    plans = {
        "none": {"ageing": 1, "cost": 0},
        "patch": {"ageing": 0.7, "cost": 55},
        "rehab": {"ageing": 0.3, "cost": 100},
    }
    groups = {"g": {"weibull": {"shape": 3, "scale": 80}}}
    return {"kind": "fleet", "horizon": 10, "assets": assets, "groups": groups, "plans": plans}


@pytest.mark.parametrize("seed", range(4))
def test_a_choice_between_the_hulls_points_is_that_of_the_exact_front(write, seed):
    scenario = maintopt.load(write(lumpy_fleet(seed)))
    front = maintopt.pareto(scenario, method="exact").frontier
    for at in np.linspace(0, len(front.costs) - 1, 6).astype(int):
        for target in ({"budget": front.costs[at]}, {"max_risk": front.risks[at]}):
            found = maintopt.pareto(scenario, method="supported", **target)
            assert found.chosen_gap == 0
            assert found.chosen.maintenance_cost == pytest.approx(front.costs[at])
            assert found.chosen.failure_cost == pytest.approx(front.risks[at])
            assert sum(item.cost for item in found.worklist) == pytest.approx(front.costs[at])


def test_the_headline_says_how_far_off_a_choice_can_be(cli, write):
    asked = ("pareto", write(lumpy_fleet(0)), "--budget", "3000", "--method")
    best, rough = (json.loads(cli(*asked, method, "--format", "json").out) for method in ("supported", "naive"))
    assert 0 < rough["chosen"]["failure_cost"] - best["chosen"]["failure_cost"] <= rough["chosen_gap"]
    assert "not proved best" in " ".join(cli(*asked, "naive").out.split())
    shown = cli(*asked, "supported").out
    assert "not proved" not in shown
    assert f"{best['chosen']['maintenance_cost']:,.0f}" in next(at for at in shown.splitlines() if "chosen" in at)
