"""Calendar rules that act on what an inspection finds."""

import math

import pytest

import maintopt

ROUTE = {
    "kind": "inspection",
    "states": ["good", "defect", "failed"],
    "failed": ["failed"],
    "rates": {"good": {"defect": "1/700"}, "defect": {"failed": "1/90"}},
    "inspection": {"cost": 200, "intervals": [20, 30, 45]},
    "actions": {
        "leave": {},
        "fix": {"cost": 3000, "transitions": {"defect": "good"}},
        "repair": {"cost": 40000, "transitions": {"failed": "good"}},
    },
}


def renewal_rate(every, a=1 / 700, b=1 / 90):
    """Each run starts as good as new."""
    good, defect = math.exp(-a * every), a / (b - a) * (math.exp(-a * every) - math.exp(-b * every))
    failed = 1 - good - defect
    return (200 * (good + defect) + 3000 * defect + 40000 * failed) / ((1 - good) / a + failed / b)


@pytest.mark.parametrize("every", [45, 17])
def test_work_is_paid_for_only_where_something_is_found(write, every):
    found = maintopt.solve(write(ROUTE | {"baselines": {"route": {"every": every, "if_found": {"defect": "fix"}}}}))
    assert found.baselines[0].objective == pytest.approx(renewal_rate(every), rel=1e-10)
    assert not any("if_found" in note for note in found.notes)


def test_a_scenario_without_an_idle_action_can_still_leave_the_asset(write):
    actions = {"fix": {"cost": 3000, "transitions": {"good": "good", "defect": "good"}}}
    scenario = ROUTE | {"actions": actions | {"repair": ROUTE["actions"]["repair"]}}
    found = maintopt.solve(write(scenario | {"baselines": {"route": {"every": 45, "if_found": {"defect": "fix"}}}}))
    assert found.baselines[0].objective == pytest.approx(renewal_rate(45), rel=1e-10)


def test_paying_for_work_that_is_not_offered_is_pointed_out(write):
    found = maintopt.solve(write(ROUTE | {"baselines": {"route": {"every": 45, "do": "fix"}}}))
    assert found.baselines[0].objective > 4 * renewal_rate(45)
    assert any("'good'" in note and "if_found: {defect: fix}" in note for note in found.notes)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"if_found": {"defekt": "fix"}}, "Did you mean 'defect'"),
        ({"if_found": {"good": "fix"}}, "'fix' is not offered in 'good'"),
        ({"if_found": {"defect": "fux"}}, "Did you mean 'fix'"),
        ({}, "needs `if_found"),
    ],
)
def test_a_fault_is_named(cli, write, rule, words):
    outcome = cli("solve", write(ROUTE | {"baselines": {"route": {"every": 45, **rule}}}))
    assert outcome.code == 2 and words in outcome.err
