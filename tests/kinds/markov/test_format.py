import math

import numpy as np
import pytest
from scipy import integrate, sparse, stats

import maintopt

WAIT = [[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]]


def three_states(**wait):
    replace = {"transitions": {"worn": "good", "failed": "good"}, "cost": {"worn": 10, "failed": 30}}
    actions = {"wait": {"transitions": WAIT, "cost": [0, 2, 20], **wait}, "replace": replace}
    return {"states": ["good", "worn", "failed"], "failed": ["failed"], "actions": actions}


@pytest.mark.parametrize(
    "wait",
    [
        {"transitions": {"good": {"worn": "10%", "good": "rest"}, "worn": [0, "rest", "1/5"], "failed": "failed"}},
        {"transitions": "wait.csv", "cost": "cost.csv"},
        {"transitions": "wait.npz", "cost": "cost.npy"},
        {"cost": {"worn": {"failed": 10}, "failed": 20}},
        {"cost": [[0, 0, 99], [99, 2, 2], [99, 99, 20]]},
        {"cost": 3, "reward": [3, 1, None], "cost_rate": {"failed": 17}},
    ],
)
def test_every_way_to_write_an_action_gives_one_model(write, wait):
    write(";good;worn;failed\r\ngood;0,9;0,1;0\r\nworn;0;0,8;0,2\r\nfailed;0;0;1\r\n".encode("utf-16"), "wait.csv")
    write("0\n2\n20\n", "cost.csv")
    sparse.save_npz("wait.npz", sparse.csr_array(WAIT))
    np.save("cost.npy", [0, 2, 20])
    expected, found = (maintopt.solve(write(three_states(**given)), explain=True) for given in ({}, wait))
    assert found.objective == pytest.approx(expected.objective)
    assert [at.extra_cost for at in found.explain] == pytest.approx([at.extra_cost for at in expected.explain])


@pytest.mark.parametrize(
    ("law", "unit"),
    [
        ("exponential", stats.expon()),
        ({"weibull": {"shape": 0.7}}, stats.weibull_min(0.7, scale=1 / math.gamma(1 + 1 / 0.7))),
        ({"gamma": {"shape": 3}}, stats.gamma(3, scale=1 / 3)),
        ({"lognormal": {"sigma": 0.8}}, stats.lognorm(0.8, scale=math.exp(-0.32))),
    ],
)
def test_a_discount_rate_times_each_amount_by_the_sojourn_law(write, law, unit):
    def kept(mean):
        return integrate.quad(lambda time: math.exp(-0.1 * mean * time) * unit.pdf(time), 0, np.inf)[0]

    go = {"transitions": [[0, 1], [1, 0]], "cost": 5, "cost_rate": 2, "sojourn": 4, "downtime": 1, "sojourn_law": law}
    prices = {"entry_cost": 7, "state_cost": 1, "state_cost_rate": 0.5, "downtime_cost_rate": 3}
    solution = maintopt.solve(
        write({"states": 2, "objective": {"discount_rate": 0.1}, "actions": {"go": go}, **prices})
    )
    step = 6 + 2.5 * (1 - kept(4)) / 0.1 + 3 * (1 - kept(1)) / 0.1 + 7 * kept(4)
    assert solution.objective == pytest.approx(step / (1 - kept(4)), rel=1e-8)


def test_choices_multiply_and_may_withhold_a_row(write):
    name = write("""
        states: [a]
        actions:
          go:
            choices: {t: {min: 1, max: 3, step: 1}, u: [0, 1]}
            transitions: {a: {a: u}}
            cost: (t - 2)**2 + 1
        baselines: {today: {a: {action: go, t: 3, u: 1}}}
    """)
    solution = maintopt.solve(name, explain=True)
    assert solution.policy[0].choices == {"t": 2, "u": 1}
    assert len(solution.explain) == 3
    assert solution.baselines[0].saving == pytest.approx(1)


def test_run_to_failure_is_derived_whatever_the_order_of_actions(write):
    scenario = three_states()
    scenario["actions"] = dict(reversed(scenario["actions"].items()))
    [rule] = maintopt.solve(write(scenario)).baselines
    assert (rule.name, rule.objective) == ("run to failure", pytest.approx((5 * 2 + 30) / 16))


def test_profit_turns_values_and_savings_round(write):
    cost, profit = (
        maintopt.solve(write(three_states() | {"objective": {"goal": goal}})) for goal in ("cost", "profit")
    )
    assert profit.objective == -cost.objective
    assert profit.baselines[0].saving == cost.baselines[0].saving > 0


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"wait": {"transitions": [[0.9, 0.3, 0], *WAIT[1:]]}}, "sum to 1.2"),
        ({"wait": {"transitions": [[1.1, -0.1, 0], *WAIT[1:]]}}, "cannot be negative"),
        ({"wait": {"transitions": [[1.1, "rest", 0], *WAIT[1:]]}}, "`rest` would be negative"),
        ({"wait": {"transitions": [["rest", "rest", 0], *WAIT[1:]]}}, "more than once"),
        ({"wait": {"transitions": [None, *WAIT[1:]]}}, "no action is offered in 'good'"),
        ({"wait": {"transitions": WAIT[1:]}}, "2 rows for 3 states"),
        ({"wait": {"cost": {"wron": 1}}}, "Did you mean 'worn'"),
        ({"wait": {"sojourn": -1}}, "cannot be negative"),
        ({"wait": {"sojourn": 0}}, "no time passes"),
        ({"wait": {"downtime": 2}}, "longer than its sojourn"),
        ({"wait": {"cost": "1/t", "choices": {"t": [1, 0]}}}, "where t = 0"),
        ({"wait": {"sojourn_law": "weibull"}}, "shape"),
        ({"states": ["good", "good"]}, "listed twice"),
        ({"states": 10**9}, "past the limit"),
        ({"entry_cost": WAIT}, "cannot be by transition"),
        ({"objective": {"start": {"good": 0.5}}}, "sum to 0.5"),
        ({"objective": {"discount": 0.9}, "limits": {"availability": {"min": 0.9}}}, "average"),
        ({"limits": {"availability": {"min": 92}}}, "at most 1"),
        ({"baselines": {"today": {"worn": "wait"}}}, "what to do in 'failed'"),
        ({"baselines": {"today": {"good": "replace", "worn": "wait", "failed": "wait"}}}, "is not offered"),
    ],
)
def test_a_fault_is_located_and_named(cli, write, change, words):
    others = {key: value for key, value in change.items() if key != "wait"}
    outcome = cli("solve", write(three_states(**change.get("wait", {})) | others))
    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err.startswith("error: case.yaml:")
    assert words in outcome.err


def test_faults_in_reading_and_in_the_numbers_come_together(cli, write):
    name = write("""
        states: [good, worn]
        actions:
          wait:
            transitions:
              good: {good: 0.7, worn: 0.7}
              worn: {god: 1}
            cost: [1,000]
            sojurn: 2
    """)
    lines = cli("check", name).err.splitlines()
    assert [line.split(":")[2] for line in lines] == ["5", "6", "7", "8"]


def test_typed_rounding_and_a_forgotten_row_are_warnings(cli, write):
    scenario = three_states(transitions=[[0.333, 0.333, 0.333], *WAIT[1:]])
    scenario["actions"]["replace"]["cost"]["good"] = 4
    outcome = cli("solve", write(scenario))
    assert outcome.code == 0
    assert "sum to 0.999" in outcome.err
    assert "where the action is not offered" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "published"),
    [
        (("telecom-line", "--horizon", 50), 20251.08246546889),
        (("telecom-three-actions", "--horizon", 30), 14514.065939757322),
        (("gearbox-exercise", "--horizon", 1), 500686),
    ],
)
def test_the_bundled_studies_give_their_published_figures(cli, arguments, published):
    assert cli("solve", *arguments, "--format", "json").json["objective"] == pytest.approx(published, rel=1e-12)


def test_a_discount_too_slight_for_rounding_is_no_answer(cli, write):
    scenario = three_states(sojourn=2) | {"objective": {"discount_rate": 1e-300}}
    outcome = cli("solve", write(scenario))
    assert outcome.code == 3
    assert "--criterion average" in outcome.err


def test_long_rows_read_like_short_ones_and_stay_text_inside_text(cli, write):
    row = f"      - [{', '.join(['0.0125'] * 80)}]\n"
    text = f"states: 80\nactions:\n  go:\n    cost: {list(range(80))}\n    transitions:\n{row * 80}"
    assert maintopt.solve(write(text)).objective == pytest.approx(39.5)
    assert maintopt.load(write(f"{text}description: |\n{row}")).context.description == row.strip()
    assert "case.yaml:85: '1.2.3'" in cli("check", write(text[: -len(row)] + row.replace("0.0125]", "1.2.3]"))).err
    assert "'1,000' is ambiguous" in cli("check", write(text.replace("0.0125, 0.0125]", "1,000]", 1))).err
