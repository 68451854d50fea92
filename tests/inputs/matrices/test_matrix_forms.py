"""Matrices as people have them, from the scenario to the answer."""

import io

import numpy as np
import pytest

import maintopt
from maintopt.errors import InputError

STATES = ["good", "worn", "failed"]
WEAR = np.array([[0.85, 0.12, 0.03], [0, 0.75, 0.25], [0, 0, 1]])
# Run while good, and else renew.
VALUES = np.linalg.solve(np.eye(3) - 0.95 * np.array([WEAR[0], [1, 0, 0], [1, 0, 0]]), [0, 100, 450])
LONG = [("good", "good", 0.85), ("good", "worn", 0.12), ("good", "failed", 0.03), ("worn", "worn", 0.75)]
LONG += [("worn", "failed", 0.25), ("failed", "failed", 1)]


def solved(write, transitions, cost="[0, 20, 300]", states=STATES):
    if "\n" in transitions:
        transitions = write(transitions.encode(), "wear.csv")
    renew = f"{{transitions: {[[1, 0, 0]] * 3}, cost: [100, 100, 450]}}"
    text = f"objective: {{discount: 0.95}}\nstates: {states}\nactions:\n  renew: {renew}\n"
    return maintopt.solve(write(f"{text}  run: {{transitions: {transitions}, cost: {cost}}}\n"))


def lines(header, form):
    return header + "".join(form.format(*row, at=at) + "\n" for at, row in enumerate(LONG))


@pytest.mark.parametrize(
    "transitions",
    [
        "85,12,3\n0,75,25\n0,0,100\n",
        "[[85, 12, 3], [0, 75, 25], ~]",
        "{good: {good: 85, worn: 12, failed: 3}, worn: ~, failed: failed}",
        "0.85,0.12,0.03\n-,0.75,0.25\n\u2014,\u2013,1\n",
        "Wear\n-----\n-;good;worn;failed\ngood;85;12;3\nworn;--;75;25\nfailed;-;-;-\n",
        "[[0.85, 0.12, 0.03], ['-', 0.75, 0.25], [\u2013, \u2013, 1]]",
        "good,worn,failed,state,Remarks\n0.85,0.12,0.03,good,new\n0,0.75,0.25,worn,\n0,0,1,failed,\n",
        lines("", "{},{},{}"),
        lines("Wear\nvon;nach;p\n", "{};{};{}"),
        lines("p,to,from,note\n", "{2},{1},{0},x"),
        lines(",i,j,p\n", "{at},{},{},{}"),
    ],
)
def test_forms_of_one_matrix(write, transitions):
    assert solved(write, transitions).objective == pytest.approx(VALUES[0])


@pytest.mark.parametrize("transitions", ["a,b,c\n0,0,.85\n0,1,.12\n0,2,.03\n", ".85,.12,.03\n-,.75,.25\n-,-,1\n"])
def test_numbered_states(write, transitions):
    assert solved(write, transitions, states=[0, 1, 2]).objective == pytest.approx(VALUES[0])


def test_a_column_of_remarks_is_listed(write):
    assert solved(write, lines("from,to,p,Source\n", "{},{},{},x")).unused_columns == ("Source",)


@pytest.mark.parametrize(
    ("transitions", "words"),
    [
        (str(WEAR.T.tolist()), "columns sum to 1, and the rows do not"),
        ("85,0,0\n12,75,0\n3,25,100\n", "columns sum to 100, and the rows do not"),
        ("85,12,3\n0,75,20\n0,0,100\n", "sum to 95, not 100"),
        ("85,12,3\n0,0.75,0.25\n0,0,100\n", "sum to 1, not 100"),
        (lines("from,to,p\ngood,worn,0.1\n", "{},{},{}"), "wear.csv:4: .*comes twice"),
        (lines("from,to,p\nfailed,good,n/a\n", "{},{},{}"), "wear.csv:2: .*not a number"),
        (lines("from,to,p\nfaild,good,1\n", "{},{},{}"), "wear.csv:2: .*Did you mean 'failed'"),
    ],
)
def test_faults(write, transitions, words):
    with pytest.raises(InputError, match=words):
        solved(write, transitions)


@pytest.mark.parametrize("cost", ["[0, 20, inf]", "{failed: .inf}", "{failed: {failed: inf}}", "c.csv", "c.npy"])
def test_an_infinite_cost_takes_the_action_off_offer(write, cost):
    np.save(stream := io.BytesIO(), [0, 0, np.inf])
    write(stream.getvalue(), "c.npy")
    write("0\n-\nInf\n", "c.csv")
    # Running on would be best when failed, if it were free.
    solution = solved(write, "[[0.85, rest, 0.03], [0, 0.75, 0.25], [0, 0, 1]]", cost)
    assert [row.action for row in solution.policy] == ["run", "renew", "renew"]
    assert solution.objective == pytest.approx(VALUES[0])


def test_only_a_cost_may_be_infinite(write):
    with pytest.raises(InputError, match="only an action's `cost`"):
        maintopt.load(write("states: [a]\nactions: {run: {transitions: {a: a}, sojourn: inf}}"))


def with_rates(write, rates):
    write(",good,worn,failed\ngood,-0.2,0.2,-\nworn,,,0.5\nfailed,0,0,0\n", "rates.csv")
    return write(
        f"kind: inspection\nstates: {STATES}\nfailed: [failed]\nparameters: {{r: 0.2}}\nrates: {rates}\n"
        "inspection: {intervals: [never]}\nactions: {leave: {}, renew: {cost: 700, transitions: {failed: good}}}"
    )


@pytest.mark.parametrize(
    "rates", ["rates.csv", "[[-r, r, 0], [null, 0, 0.5], ~]", "{good: [0, r, 0], worn: {failed: .5}}"]
)
def test_rates_as_a_matrix(write, rates):
    solution = maintopt.solve(with_rates(write, rates))
    assert (solution.objective, solution.warnings) == (pytest.approx(700 / (5 + 2)), ())


@pytest.mark.parametrize("first", ["[0.8, 0.2, 0]", "[-0.3, 0.2, 0]", "[-0.2, r, 0]"])
def test_a_diagonal_must_balance_its_row(write, first):
    with pytest.raises(InputError, match="minus the sum"):
        maintopt.load(with_rates(write, f"[{first}, [0, 0, 0.5], null]"))
