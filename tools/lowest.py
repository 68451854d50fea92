"""Print each dependency at the lowest version that pyproject.toml allows, for pip."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).resolve().parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
for dependency in project["dependencies"]:
    print("==".join(re.match(r"([\w-]+)>=([\w.]+)", dependency).groups()))
