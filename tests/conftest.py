import json
import textwrap
from dataclasses import dataclass

import pytest
import yaml

from maintopt.cli.main import run


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return call


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a scenario (text or plain data) or any other file into the test's folder, and gives its name."""
    monkeypatch.chdir(tmp_path)

    def call(content, name="case.yaml"):
        if not isinstance(content, str | bytes):
            content = yaml.safe_dump(content, sort_keys=False)
        if isinstance(content, str):
            content = textwrap.dedent(content).lstrip("\n").encode()
        (tmp_path / name).write_bytes(content)
        return name

    return call
