import csv

import numpy as np
import pytest
from markov_models import random_scenario

import maintopt

OBJECTIVES = [
    {},
    {"discount": "0.5 + x/2.001"},
    {"discount_rate": 0.1, "score": "sum"},
    {"horizon": 5, "terminal": "x", "goal": "profit"},
]


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(12))
def test_a_batch_gives_what_single_solves_give(write, seed, objective):
    scenario = random_scenario(seed) | {"parameters": {"x": 0.5}, "objective": objective, "entry_cost": {1: "3*x"}}
    first, second = list(scenario["actions"].values())[:2]
    first["transitions"][0], first["cost"][1] = {1: "x", 0: "rest"}, "20*x - 5"
    second |= {"choices": {"t": [1, 2]}, "cost_rate": "(t - 3*x)**2", "sojourn_law": {"weibull": {"shape": "t"}}}
    loaded = maintopt.load(write(scenario))
    for point in maintopt.sweep(loaded, "x=0:1:0.125").points:
        alone = maintopt.solve(maintopt.load(loaded, point.parameters))
        assert point.objective == pytest.approx(alone.objective, abs=4 * (point.error_bound + alone.error_bound))
        assert point.policy == alone.decisions()
        assert point.indicators == pytest.approx(alone.figures(), abs=1e-10)


SWITCHING = """
    parameters: {x: {value: 0, min: 0, max: 3, step: 1.5}, y: {value: 1, values: [1, 2]}}
    states: [only]
    actions:
      a: {transitions: {only: only}, cost: y + x*x}
      b: {transitions: {only: only}, cost: y + 0.5}
      c: {transitions: {only: only}, cost: y + (x - 1.9)**2 - 0.14}
"""


def test_refining_finds_every_switch_and_the_best_between_grid_points(write):
    found = maintopt.sweep(write(SWITCHING), "x", refine=True)
    assert [(switch.from_, switch.to) for switch in found.switches] == [("a", "b"), ("b", "c"), ("c", "b")]
    assert [switch.at for switch in found.switches] == pytest.approx([0.5**0.5, 1.1, 2.7], rel=1e-6)
    found = maintopt.sweep("case.yaml", ["x=0:3:0.7", "y"], refine=True)
    assert found.best.parameters == pytest.approx({"x": 1.9, "y": 1}, rel=1e-5)
    assert found.on_edge == ("y",)


def test_with_no_parameter_each_is_ranked_by_its_effect(write):
    found = maintopt.sweep(write(SWITCHING))
    assert [(effect.parameter, effect.swing) for effect in found.effects] == [("y", 1), ("x", 0.5)]
    assert found.base == 1


def test_cases_come_from_a_table(cli, write):
    write("Case;X;y\nlow;0,5;1\nhigh;3;2\n", "cases.csv")
    found = cli("sweep", write(SWITCHING), "--points", "cases.csv", "--format", "json").json
    assert [point["objective"] for point in found["points"]] == [1.25, 2.5]
    assert "Did you mean 'wear'" in cli("sweep", "pump", "--points", write("waer\n1\n", "cases.csv")).err


def test_a_bad_point_gets_its_reason_and_the_others_are_delivered(cli):
    outcome = cli("sweep", "--param", "b=0.5,1.5,1", "--format", "csv")
    rows = list(csv.DictReader(outcome.out.splitlines()))
    assert outcome.code == 2
    assert [bool(row["objective"]) for row in rows] == [True, False, True]
    assert "cannot be negative" in rows[1]["error"]
    assert cli("sweep", "pump", "--param", "wear=0.1", "--max-iterations", 1).code == 3


@pytest.mark.parametrize("example", ["bearing", "gearbox", "relief-valve", "pump-station", "fleet", "lifetime-records"])
def test_every_kind_sweeps_to_what_it_solves_to(example):
    loaded = maintopt.load(example)
    name, value = next(iter(loaded.parameters.items()))
    for point in maintopt.sweep(loaded, {name: np.array([1, 1.5]) * value}).points:
        alone = maintopt.solve(maintopt.load(example, point.parameters))
        assert abs(point.objective - alone.objective) <= point.error_bound + alone.error_bound


def test_records_are_fitted_once(monkeypatch):
    from maintopt.records import lifetime as fitted

    calls, fit_law = [], fitted.fit_distribution
    monkeypatch.setattr(fitted, "fit_distribution", lambda *given: calls.append(1) or fit_law(*given))
    assert maintopt.sweep("lifetime-records").size > 10
    assert len(calls) == 1


def test_a_large_model_starts_from_its_neighbours_answer(write):
    from scipy import sparse

    from benchmarks import workloads
    from maintopt.base.options import SolveOptions
    from maintopt.kinds.markov.kind import MarkovKind

    matrices, cost = workloads.chain(3000)
    for action, matrix in enumerate(matrices):
        sparse.save_npz(f"{action}.npz", matrix)
        np.save(f"{action}.npy", cost[:, action])
    actions = {
        at: {"transitions": f"{at}.npz", "cost": f"{at}.npy", "reward": "x" if at == 2 else 0} for at in range(3)
    }
    loaded = maintopt.load(
        write({"parameters": {"x": 0}, "objective": {"discount": 0.99}, "states": 3000, "actions": actions})
    )
    nearby = maintopt.load(loaded, {"x": 0.01})
    cold, warm = maintopt.solve(nearby), MarkovKind().solve(nearby, SolveOptions(warm_start=maintopt.solve(loaded)))
    assert warm.iterations < cold.iterations
    assert maintopt.sweep(loaded, "x=0,0.01").points[1].objective == warm.objective


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (["b=0:1:1e-4", "T=0:1:1e-4"], "the limit is"),
        (["b=0:1:1e-12"], "past the limit"),
        (["b=1:0:0.1"], "smaller end first"),
        (["b=1,000"], "1,000"),
        (["B"], "Did you mean 'b'"),
        (["a"], "has no range"),
        (["b", "b"], "twice"),
    ],
)
def test_a_bad_grid_is_refused(given, words):
    with pytest.raises(maintopt.InputError, match=words):
        maintopt.sweep("telecom-line", given)


def test_a_refined_switch_is_shown_to_six_digits(cli):
    words = "sweep", "pump", "--param", "overhaul=1000:5000:500", "--refine"
    [switch] = cli(*words, "--format", "json").json["switches"]
    assert f"{switch['at']:,.2f}" in cli(*words).out.partition("Where the policy changes")[2]


def test_a_sweep_at_the_kinds_own_tolerance_is_not_resumed_at_a_finer_one(tmp_path):
    def interrupt(activity, share):
        raise KeyboardInterrupt

    asked = {"parameters": "leak=50000:90000:10000", "checkpoint": tmp_path / "kept"}
    with pytest.raises(KeyboardInterrupt):
        maintopt.sweep("pipe", **asked, progress=interrupt)
    with pytest.raises(maintopt.InputError, match="the options differ"):
        maintopt.sweep("pipe", **asked, tolerance=1e-6, resume=True)
