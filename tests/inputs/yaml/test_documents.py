"""YAML as a scenario's author meets it: what is read, what is refused, and on which line."""

import pytest

import maintopt
from maintopt.inputs import yaml as document

MODEL = "states: [a]\nactions: {run: {transitions: {a: a}, cost: 1}}\n"


def faults(name):
    with pytest.raises(maintopt.InputError) as caught:
        maintopt.load(name)
    assert {problem.place.file for problem in caught.value.problems} == {name}
    return [(problem.place.line, problem.message) for problem in caught.value.problems]


def bomb(opening, closing):
    levels = [f"k{n}: &k{n} {opening}{', '.join([f'*k{n - 1}'] * 10)}{closing}\n" for n in range(1, 30)]
    return "k0: &k0 {a: 1}\n" + "".join(levels)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("name: x\ndescription: y\nname: z", 3, "'name' comes twice (first on line 1)"),
        ("name: x\n'name': z", 2, "'name' comes twice"),
        ("parameters:\n  <<: {x: 1}\n  <<: {y: 2}", 3, "'<<' comes twice"),
        ("parameters:\n  <<: 3", 2, "merges mappings only"),
        ("parameters:\n  <<: [{x: 1}, [2]]", 2, "merges mappings only"),
        ("name: x\ndescription: *later\nunits: &later {}", 2, "*later refers to no finished &later"),
        ("name: x\nparameters: &own {x: *own}", 2, "*own refers to no finished &own"),
        ("name: x\n[a, b]: 1", 2, "a key must be a name"),
        ("name: x\ndescription: {{title}}", 2, "a key must be a name"),
        ("name: x\ndescription: !note y", 2, "the YAML tag '!note'"),
        ("name: !!python/name:math.pi ''", 1, "has no meaning here"),
        ("parameters: !!set {x, y}", 1, "has no meaning here"),
        ("name: x\n---\nname: y", 3, "a second YAML document"),
        ("units:\n\ttime: day", 2, "not tabs"),
        ("name: x\ndescription: pump: north", 2, "quote text that holds a colon"),
        ("name: x\nfailed: [a, b", 3, "from line 2). Close each bracket"),
        ('name: "C:\\data"', 1, "use single quotes"),
        ("name: x\ndescription: a\x07b", 2, "control character"),
        ("parameters: {x: 1,000}", 1, "'1,000' is ambiguous"),
        ("name: é€\nparameters: {é: 2, x: 0,5}", 2, "'0,5' is ambiguous"),
        ("parameters:\n  x: 1,000", 2, "'1,000' is ambiguous"),
        ("parameters: {x: {value: 1, values: [500, 1,000]}}", 1, "'1,000' is ambiguous"),
        ("parameters: {x: {value: 1, values: [0,5, 2]}}", 1, "'0,5' is ambiguous"),
        (
            "parameters:\n  x: <fill in>  # the price of a seal.",
            2,
            "`x` is still to be filled in: the price of a seal.",
        ),
    ],
)
def test_a_fault_is_told_once_with_its_line(write, text, line, words):
    [(found, message)] = faults(write(f"{text}\n{MODEL}"))
    assert (found, words in message) == (line, True), message


@pytest.mark.parametrize("text", ["", "# to do\n", "---\n", "null\n", "---\n---\n"])
def test_a_file_with_nothing_in_it_is_called_empty(write, text):
    [(line, message)] = faults(write(text))
    assert (line, "the file is empty" in message) == (1, True)


@pytest.mark.parametrize(
    "text",
    [
        f"---\n{MODEL}...\n",
        f"{MODEL}---\n# nothing more\n",
        f"---\n# a heading\n---\n{MODEL}",
        f"%YAML 1.1\n---\n{MODEL}",
        f"\ufeff{MODEL}",
        MODEL.replace("\n", "\r\n"),
        '{"states":["a"],"actions":{"run":{"transitions":[[1]],"cost":1}}}',
        "states: !!seq [! a]\nactions: !!map {!!str run: {transitions: [[!!float 1]], cost: !!int 1}}",
    ],
)
def test_markers_and_harmless_tags_change_nothing(write, text):
    solution = maintopt.solve(write(text.encode()))
    assert (solution.objective, solution.policy[0].state) == (pytest.approx(1), "a")


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ("{x: &price 3, y: *price}", {"x": 3, "y": 3}),
        ("{w: &price 3, x: *price, y: &price 4, z: *price}", {"w": 3, "x": 3, "y": 4, "z": 4}),
        ("{泵: &p 3,\r\n é: &p 4, x: *p, y: &p 5, z: *p}  # &p", {"泵": 3, "é": 4, "x": 4, "y": 5, "z": 5}),
        ("{<<: {x: 1, y: 2}, y: 5}", {"x": 1, "y": 5}),
        ("{y: 5, <<: {x: 1, y: 2}}", {"x": 1, "y": 5}),
        ("{<<: [{x: 1}, {x: 2, y: 3}]}", {"x": 1, "y": 3}),
        ("{<<: {<<: {x: 1, y: 2}, y: 3}}", {"x": 1, "y": 3}),
        ("{x: &first {value: 1, min: 0, max: 9}, y: {<<: *first, value: 2}, z: *first}", {"x": 1, "y": 2, "z": 1}),
        ("{x: 1,y: 2}", {"x": 1, "y": 2}),
    ],
)
def test_aliases_and_merges(write, parameters, expected):
    assert dict(maintopt.solve(write(f"parameters: {parameters}\n{MODEL}")).parameters) == expected


def test_a_fault_in_a_shared_part_is_told_once_where_it_was_typed(write):
    text = "states: [a]\nactions:\n  run: &run\n    transitions: {a: a}\n    cots: 1\n  walk: *run\n  hop: {<<: *run}\n"
    [(line, message)] = faults(write(text))
    assert (line, "Did you mean 'cost'?" in message) == (5, True)


@pytest.mark.parametrize("name", ["no", "On", "010", "1.10", "1e3", "0x1F", "2024-01-05", "12:30", ".inf", "'null'"])
def test_a_name_is_the_text_as_typed(write, name):
    text = f"states: ['x', {name}]\nactions:\n  {name}:\n    transitions: [[0, 1], [1, 0]]\n"
    row = maintopt.solve(write(text)).policy[1]
    assert row.state == row.action == name.strip("'")


@pytest.mark.parametrize(("value", "name"), [("null", ""), ("~", ""), ("'null'", "null"), ("!!str null", "null")])
def test_only_a_bare_null_is_nothing(cli, write, value, name):
    assert (cli("solve", write(f"name: {value}\n{MODEL}"), "--format", "json").json["name"] or "") == name


def test_commas_that_are_all_tight_separate_items(write):
    text = "states: 3\nactions: {run: {transitions: [[0,1,0],[0,0,1],[1,0,0]], cost: [1,200,300]}}"
    assert maintopt.solve(write(text)).objective == pytest.approx(167)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        pytest.param("name: x\na: " + "[" * 32 + "]" * 32, 2, "nest more than 32 deep", id="one too deep"),
        pytest.param("[" * 100_000, 1, "nest more than 32 deep", id="open lists"),
        pytest.param("!!seq [" * 100_000, 1, "nest more than 32 deep", id="tagged lists"),
        pytest.param("a: &x 1\nb: &x " + "[" * 100_000, 2, "nest more than 32 deep", id="after a repeated anchor"),
        pytest.param("{a: " * 100_000, 1, "nest more than 32 deep", id="open mappings"),
        pytest.param("- " * 100_000, 1, "nest more than 32 deep", id="dashes"),
        pytest.param("".join(" " * n + "a:\n" for n in range(50)), 33, "nest more than 32 deep", id="indents"),
        pytest.param(bomb("[", "]"), 8, "limit of 5,000,000 values", id="aliases"),
        pytest.param(bomb("{<<: [", "]}"), 8, "limit of 5,000,000 values", id="merges"),
    ],
)
def test_a_file_past_a_limit_is_refused(write, text, line, words):
    [(found, message)] = faults(write(text))
    assert (found, words in message) == (line, True), message


def test_nesting_may_reach_the_limit(write):
    [(_, message)] = faults(write(f"{MODEL}extra: {'[' * 31}1{']' * 31}"))
    assert "'extra' is not a key" in message


def test_a_long_chain_of_aliases_is_no_deep_nesting(write):
    chain = "".join(f"  - &k{n} [*k{n - 1}]\n" for n in range(1, 2000))
    [(_, message)] = faults(write(f"{MODEL}extra:\n  - &k0 1\n{chain}"))
    assert "'extra' is not a key" in message


def test_values_count_without_aliases_too(write, monkeypatch):
    monkeypatch.setattr(document, "MAX_VALUES", 15)  # the model has 6 keys, 3 other scalars, 4 mappings and a list
    assert maintopt.load(write(MODEL))
    assert "limit of 15 values" in faults(write(f"{MODEL}name: x\n"))[0][1]
