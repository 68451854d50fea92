"""What callers may rely on: promised.json holds what the manual shows. To take a name out of it is a break."""

import inspect
import json
import re
from pathlib import Path

import pytest
import typer

import maintopt
from maintopt.cli.commands import build_app

PROMISED = json.loads((Path(__file__).parent / "promised.json").read_text())


def fields(node, path=""):
    """Dotted paths, leaving out the keys that are the user's own names."""
    if isinstance(node, list):
        return {path} | {found for item in node for found in fields(item, path)}
    own_names = (
        "parameters",
        "time_share",
        "action_rate",
        "cost_breakdown",
        "counts",
        "mix",
        "choices",
        "where",
        "levels",
        "chances",
        "next",
        "spend_by_treatment",
        "resources",
        "periods.states",
    )
    if not isinstance(node, dict) or path.endswith((*own_names, "points.policy", "best.policy")):
        return {path}
    return {path} | {found for key, item in node.items() for found in fields(item, f"{path}.{key}".lstrip("."))}


def signature(name):
    parameters = inspect.signature(getattr(maintopt, name)).parameters.values()
    return [
        ("*" * (at.kind == at.KEYWORD_ONLY)) + at.name + ("" if at.default is at.empty else f"={at.default}")
        for at in parameters
    ]


def flags():
    commands = typer.main.get_command(build_app()).commands
    return {
        name: [flag for at in command.params for flag in at.opts if flag[0] == "-"]
        for name, command in commands.items()
    }


def test_the_functions_keep_their_arguments():
    assert set(maintopt.__all__) == {*PROMISED["functions"], *PROMISED["names"]}
    assert {name: signature(name) for name in PROMISED["functions"]} == PROMISED["functions"]


def test_the_commands_keep_their_flags_and_the_manual_has_them_all():
    assert flags() == PROMISED["flags"]
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text()
    assert {flag for each in flags().values() for flag in each if flag not in manual} <= {"-q"}


@pytest.mark.parametrize("command", PROMISED["outputs"])
def test_the_outputs_keep_their_fields(cli, command):
    promised = PROMISED["outputs"][command]
    assert fields(cli(*command.split(), "--format", "json").json) >= set(promised["json"].split())
    *header, last = cli(*command.split(), "--format", "csv").out.splitlines()[0].split(",")
    columns = promised["csv"].split()
    assert ([name for name in header if name in columns], last) == (columns, "warnings")


def test_only_what_the_manual_shows_is_promised():
    manual = "".join(page.read_text(encoding="utf-8") for page in (Path(__file__).parents[2] / "docs").rglob("*.md"))
    shown = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))))
    names = [
        *PROMISED["results"].values(),
        *(each for forms in PROMISED["outputs"].values() for each in forms.values()),
    ]
    assert set(re.findall(r"\w+", " ".join(names))) <= shown


def test_every_break_has_its_upgrade_step():
    root = Path(__file__).parents[2]
    changelog = " ".join((root / "CHANGELOG.md").read_text(encoding="utf-8").split())
    steps = {line.split(" # ")[1] for line in (root / "tests" / "breaks.txt").read_text(encoding="utf-8").splitlines()}
    assert [step for step in steps if step not in changelog] == []


@pytest.mark.parametrize("call", PROMISED["results"])
def test_results_keep_their_attributes_and_are_frozen(call):
    function, example = call.split()
    result = getattr(maintopt, function)(example)
    assert [name for name in PROMISED["results"][call].split() if not hasattr(result, name)] == []
    with pytest.raises(AttributeError):
        result.notes = ()
