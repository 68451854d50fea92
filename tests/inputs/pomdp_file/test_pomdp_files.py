"""Cassandra's format."""

import os
import random
import re

import numpy as np
import pytest

import maintopt

# The tiger problem of Kaelbling, Littman and Cassandra (1998), whose value at this discount is known to be 19.3714.
TIGER = """# a comment
discount: 0.95
values: reward
states: left right
actions: listen open-left open-right
observations: hear-left hear-right
T: * uniform
T: listen
identity
O: * uniform
O: listen
0.85 0.15
0.15 0.85
R: * : * : * : * 10
R: listen : * : * : * -1
R: open-left : left : * : * -100
R: 2 : 1 : * : * -1e2
"""


def process_of(write, text):
    return maintopt.load(write(text, "model.pomdp")).model.process


def test_the_tiger_has_its_known_value(cli, write):
    found = cli("solve", write(TIGER, "tiger.POMDP"), "--tolerance", 1e-6, "--format", "json").json
    assert found["goal"] == "profit" and found["objective"] <= found["upper_bound"] == pytest.approx(19.3714, abs=1e-4)
    assert len(found["rule"]) == 5


@pytest.mark.parametrize(
    "text",
    [
        TIGER.replace("\n", "\r\n"),
        "\ufeff" + TIGER.replace(" : ", ":").replace("0.85 0.15\n", "0.85\t.15 # on\n"),
        TIGER + "T: listen : left\n1 0\nT: open-left : * reset\nO: listen : 1 : 0 0.15\n",
        TIGER + "R: listen : left : left\n-1 -1\nR: open-left : right\n0 20\n20 0\n",
        TIGER.replace("left", "T").replace("right", "R"),
        TIGER.replace("left", "T").replace("right", "R").replace(":", "\n:\n"),
        TIGER.replace("-100", "- 100").replace("* 10", "* + 10").replace("-1e2", "- # a loss\n1e2"),
        TIGER.replace("reward", "rewards"),
        TIGER.replace("hear-left hear-right", "+ -") + "O: listen : left : - 0.15\n",
        TIGER.replace("T: * uniform", "start include: left right\nT: * : * : * 0.5"),
    ],
)
def test_other_ways_to_write_it_give_the_same_model(write, text):
    own, other = process_of(write, TIGER), process_of(write, text)
    for name in ("kernel", "likelihood", "cost", "starts"):
        assert np.allclose(getattr(own, name), getattr(other, name), rtol=1e-15)


@pytest.mark.parametrize(
    ("line", "start"),
    [("start: right", [0, 1]), ("start: 0", [1, 0]), ("start:\n.2 .8", [0.2, 0.8]), ("start exclude: left", [0, 1])],
)
def test_a_start(write, line, start):
    assert process_of(write, TIGER.replace("T: *", f"{line}\nT: *")).starts.tolist() == [start]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.15 0.85", "0.15 0.75", ":13: the probabilities of the readings of 'listen' in 'right' sum to 0.9"),
        ("0.15 0.85", "0.15", ":11: this entry has 3 numbers, and needs 4"),
        ("0.15 0.85", "0,15 0,85", ":13: a finite number is needed here, not '0,15'"),
        ("0.15 0.85", "-0.15 1.15", ":13: a probability is -0.15"),
        ("T: listen", "T\n: listen identity\nR: * : * : * : * -\n1\nT: lisen", ":12: there is no action 'lisen'"),
        ("0.15 0.85", "- 0.15 1.15", ":13: a probability is -0.15"),
        ("T: listen", "T: lisen", ":8: there is no action 'lisen'. Did you mean 'listen'"),
        ("R: 2 : 1", "R: 3 : 1", ":17: there is no action '3'"),
        ("R: 2 : 1 : * : *", "R: 2", ":17: write this as"),
        ("T: * uniform", "", "Add `T: open-left : left`"),
        ("values", "value", ":3: 'value' does not begin an entry of a .pomdp file. Did you mean 'values'"),
        (
            "discount: 0.95",
            "discount: 1.0",
            ":2: a discount of 1 makes the total infinite. Give one below 1, as with --discount",
        ),
        ("left right", "1000000000", ":4: there are 1,000,000,000 states"),
        ("left right", "left left", ":4: 'left' is listed twice"),
        ("observations: hear-left hear-right\n", "", "needs `observations:`"),
        (TIGER, "", "needs `states:`"),
        (TIGER, "kind: markov", ":1: 'kind' does not begin"),
    ],
)
def test_a_fault_is_named_with_its_line(cli, write, old, new, words):
    outcome = cli("check", write(TIGER.replace(old, new), "model.pomdp"))
    assert outcome.code == 2 and words in outcome.err


def test_without_values_only_a_negative_entry_shows_that_they_are_rewards(cli, write):
    unsaid = TIGER.replace("values: reward\n", "")
    context = maintopt.load(write(unsaid, "model.pomdp")).context
    assert "taken as rewards" in context.notes[0] and not context.warnings
    outcome = cli("check", write(unsaid := unsaid.replace("* -", "* "), "model.pomdp"))
    assert outcome.code == 2 and "`values: cost`" in outcome.err
    assert maintopt.load(write(f"values: cost\n{unsaid}", "model.pomdp")).criterion.goal == "cost"


ODD = [*"*:#0129\n", "", "-1", "1e308", "1e999", "nan", "1e-320", "99999999", "9" * 5000, "²", "0.5", "T", "O", "R"]
ODD += ["uniform", "identity", "reset", "start", "include", "exclude", "cost", "states", "left", "listen", "\0"]


def test_a_mutated_file_is_answered_or_located(cli, write):
    words = re.findall(r"[^\s:]+|[\s:]", TIGER.replace("0.95", "0.5"))
    spots, codes = [at for at, word in enumerate(words) if word != " "], set()
    for seed in range(int(os.environ.get("FUZZ_ROUNDS", "60"))):
        luck, changed = random.Random(seed), list(words)
        for at in luck.sample(spots, luck.choice([1, 1, 2])):
            changed[at] = luck.choice(["", f"{words[at]} "]) + luck.choice(luck.choice([ODD, ODD, words]))
        text = "".join(changed[: luck.choice(spots)] if seed % 7 == 0 else changed)
        outcome = cli("solve", write(text, "model.pomdp"))
        assert outcome.code in (0, 3) or re.search(r"^error: \S*model\.pomdp(:\d+)?: ", outcome.err, re.MULTILINE), text
        codes.add(outcome.code)
    assert codes >= {0, 2}
