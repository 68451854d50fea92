"""Every `sh` and `python` block of the manual runs, and each `text` block is part of what came before it."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml

from tools.reference import PAGE, reference

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_the_examples_run(page, tmp_path):
    environment, printed = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}, ""
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if named := re.match(r"# file: (\S+)\n", text):
            (tmp_path / named[1]).write_text(text[named.end() :], "utf-8")
        elif language in ("sh", "python"):
            command = ["bash", "-eu", "-c", text] if language == "sh" else [sys.executable, "-c", text]
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8")
            assert done.returncode == 0, done.stderr
            printed = done.stdout
        elif language == "text":
            assert " ".join(text.split()) in " ".join(printed.split())


def test_every_link_leads_to_a_file():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))]
    assert links
    assert [link for page, link in links if not (page.parent / link).exists()] == []


def test_the_reference_is_that_of_the_schema():
    assert PAGE.read_text("utf-8") == reference(), "run: python tools/reference.py"


def test_the_schema_accepts_the_examples_and_not_a_misspelt_key(cli):
    validator = jsonschema.Draft202012Validator(cli("schema").json)
    for path in (ROOT / "scenarios").glob("*.yaml"):
        scenario = json.loads(json.dumps(yaml.safe_load(path.read_text("utf-8")), default=str))  # dates are text
        validator.validate(scenario)
        assert not validator.is_valid(scenario | {"objectve": {}})
