"""Run mypy --strict on the Python programs of the manual."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"

with tempfile.TemporaryDirectory() as folder:
    for page in DOCS.rglob("*.md"):
        for number, program in enumerate(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)):
            Path(folder, f"{page.stem.replace('-', '_')}_{number}.py").write_text(program, "utf-8")
    sys.exit(subprocess.call([sys.executable, "-m", "mypy", folder], cwd=DOCS.parent))
