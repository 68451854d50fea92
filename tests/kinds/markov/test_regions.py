"""A policy over variables as regions, in every output."""

import json
from pathlib import Path

import numpy as np
import pytest

import maintopt
from maintopt.base.variables import Regions, Variable, VariableStates

CAR = """
    name: Car
    parameters: {price: 100, top: 60, rise: 1}
    variables: {age: {min: 1, max: top}}
    actions:
      keep: {when: age < top, cost: rise * age, next: {age: age + 1}}
      buy: {choices: {bought: [1, 5]}, cost: price * (2 - bought / 5), next: {age: bought}}
"""
STRIPES = """
    parameters: {fee: 1}
    variables: {x: {min: 0, max: 99}, side: [left, right]}
    actions:
      even: {cost: fee * (x - 2 * floor(x / 2)), next: &on {x: {"min(x + 1, 99)": 0.9, 0: rest}, side: 1 - side}}
      odd: {cost: 0.5, next: *on}
"""


@pytest.mark.parametrize("seed", range(40))
def test_regions_share_out_the_states(seed):
    luck = np.random.default_rng(seed)
    shape = luck.integers(1, 7, luck.integers(1, 5))
    codes = np.union1d([0], np.flatnonzero(luck.random(shape.prod()) < luck.choice([0.2, 0.8, 1])))
    positions = np.array(np.unravel_index(codes, shape))
    labels = (luck.normal(size=len(shape)) @ positions // 3 + (luck.random(len(codes)) < 0.05)).astype(int) % 3
    regions = Regions.of(VariableStates([Variable(f"v{at}", 0, int(n)) for at, n in enumerate(shape)], codes), labels)
    inside = ((regions.lows[:, :, None] <= positions[:, None]) & (positions[:, None] <= regions.highs[:, :, None])).all(
        0
    )
    assert (inside.sum(axis=0) == 1).all()
    assert (inside.argmax(axis=0) == regions.region_of).all()
    assert (regions.labels[regions.region_of] == labels).all()
    for region, own in enumerate(inside):
        assert (positions[:, own].min(axis=1) == regions.lows[:, region]).all()
        assert (positions[:, own].max(axis=1) == regions.highs[:, region]).all()
    assert regions.lows.T.tolist() == sorted(regions.lows.T.tolist())


def test_what_cannot_be_reached_parts_no_region():
    variables = [Variable("base", 0, 30), Variable("age", 0, 30)]
    base, age = np.divmod(codes := np.flatnonzero(np.triu(np.ones((30, 30)))), 30)
    kept = base % 3 == 0
    regions = Regions.of(VariableStates(variables, codes[kept]), 1 * (age[kept] >= 20))
    assert [regions.words(region) for region in range(len(regions))] == ["base 0 to 18, age 0 to 19", "age 20 to 29"]


def test_regions_in_the_terminal_json_and_report(cli, write):
    assert min(range(6, 60), key=lambda age: (100 + sum(range(5, age))) / (age - 4)) == 18
    regions = cli("solve", write(CAR), "--format", "json").json["regions"]
    assert regions == [
        {"action": "keep", "low": {"age": 1}, "high": {"age": 17}},
        {"action": "buy", "choices": {"bought": 5}, "low": {"age": 18}, "high": {"age": 60}},
    ]
    assert "age 18 to 60 buy, bought = 5" in " ".join(cli("solve", "case.yaml").out.split())
    assert cli("report", "case.yaml", "-o", "page.html").code == 0
    assert "age 18 to 60: buy, bought = 5" in Path("page.html").read_text()


def test_past_forty_the_busiest_are_shown_with_their_share(cli, write):
    solution = maintopt.solve(write(STRIPES))
    assert len(solution.regions) == 100
    text = " ".join(cli("solve", "case.yaml").out.split())
    assert f"40 of 100 regions, and take {1 - 0.9**40:.1%} of the time" in text
    assert "x 39 odd" in text
    assert "x 40 even" not in text
    [point] = maintopt.sweep("case.yaml", {"fee": [1]}).points
    assert len(point.policy) == 41
    assert f"{1 - 0.9**40:.1%}" in point.policy["60 other regions"]


def test_under_limits_regions_are_those_of_the_unmixed_policy(cli, write):
    scenario = """
        variables: {age: {min: 0, max: 9}, down: {min: 0, max: 1}}
        failed: down
        limits: {availability: {min: 0.93}}
        actions:
          run: {when: not down and age < 9, next: {age: age + 1, down: {1: age / 20, 0: rest}}}
          renew: {when: age > 0, cost: 10, next: {age: 0, down: 0}}
    """
    answer = cli("solve", write(scenario), "--format", "json").json
    assert any("mix" in row for row in answer["policy"])
    for row in answer["unmixed"]["policy"]:
        state = {name: int(value) for name, value in (pair.split("=") for pair in row["state"].split(","))}
        own = [
            each for each in answer["regions"] if all(each["low"][n] <= v <= each["high"][n] for n, v in state.items())
        ]
        assert [each["action"] for each in own] == [row["action"]]
    assert "renew" in cli("pareto", "case.yaml").out
    write("parameters: {p: 1}\n" + Path("case.yaml").read_text())
    assert "run or renew" in maintopt.sweep("case.yaml", {"p": [1]}).points[0].policy.values()


def test_switches_compare_the_states_that_both_points_have(cli, write):
    wider = maintopt.sweep(write(CAR), {"top": [30, 60, 20]}, refine=True)
    assert not wider.switches
    assert not any("narrowed" in note for note in wider.notes)
    assert wider.points[1].policy == {"age 1 to 17": "keep", "age 18 to 60": "buy, bought = 5"}
    switches = maintopt.sweep("case.yaml", {"top": [12, 30]}).switches
    assert [(each.state, each.from_, each.to) for each in switches] == [("age=12", "buy (bought=5)", "keep")]
    assert "age 18 to 23: buy" in cli("sweep", "case.yaml", "--param", "rise=0.5,1").out


def test_a_checkpoint_keeps_every_states_decision(cli, write):
    arguments = "sweep", write(CAR), "--param", "price=50:150:25", "--checkpoint", "kept.jsonl", "--format", "json"
    first = cli(*arguments).json
    assert first["switches"]
    assert json.dumps(cli(*arguments).json["switches"]) == json.dumps(first["switches"])


@pytest.mark.parametrize("scenario", [STRIPES, "imperfect-overhaul", "spares-on-order"])
def test_the_plot_names_the_decisions(cli, write, scenario):
    scenario = write(scenario) if "\n" in scenario else scenario
    assert cli("solve", scenario, "--trace", "--plot", "policy.svg").code == 0
    picture = Path("policy.svg").read_text()
    assert all(region.action in picture for region in maintopt.solve(scenario).regions)
    assert ("<image" in picture) == (scenario != "spares-on-order")
