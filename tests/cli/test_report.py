import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

MARKUP = "<script>document.body.remove()</script><img src=x>"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# Runs in a page of the test's own, which frames the report.
PROBE = """<iframe id=f width=700></iframe><pre id=o></pre><script>
f.onload = () => { const d = f.contentDocument, all = [...d.images];
  o.textContent = `drawn ${all.filter(i => i.naturalWidth > 100).length} of ${all.length}, ` +
    `scripts ${d.scripts.length}, overflow ${d.documentElement.scrollWidth > d.documentElement.clientWidth}, ` +
    `title ${d.querySelector("h1").innerText.length}`; };
f.src = "report.html";</script>"""


def chromium(*arguments):
    quiet = "--disable-gpu --disable-quic --no-first-run --disable-background-networking"
    quiet += " --disable-component-update --disable-sync"
    own = [f"--user-data-dir={Path('profile').resolve()}", *["--no-sandbox"] * (os.getuid() == 0)]
    command = [CHROMIUM, "--headless", *quiet.split(), *own, "--allow-file-access-from-files", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
@pytest.mark.parametrize(
    ("example", "charts"), [("pump", 4), ("inspection-records", 5), ("bearing", 3), ("pump-station", 3), ("fleet", 4)]
)
def test_a_browser_draws_and_prints_the_page_and_names_stay_text(cli, write, example, charts):
    cli("init", example)
    write(re.sub(r"(?m)^name: .*", f"name: {MARKUP}", Path("scenario.yaml").read_text("utf-8")), "scenario.yaml")
    assert cli("report", "-o", "report.html").code == 0
    found = chromium("--dump-dom", Path(write(PROBE, "probe.html")).resolve().as_uri())
    assert f"drawn {charts} of {charts}, scripts 0, overflow false, title {len(MARKUP)}" in found
    chromium("--print-to-pdf=report.pdf", Path("report.html").resolve().as_uri())
    assert 2 <= Path("report.pdf").read_bytes().count(b"/Type /Page\n") <= 12


def test_the_page_needs_nothing_else_and_its_command_reproduces_it(cli):
    cli("report", "lifetime-records", "--set", "breakdown=900", "-o", "first.html")
    page = Path("first.html").read_text("utf-8")
    assert all(address.startswith("data:") for address in re.findall(r'(?:src|href)="([^"]*)', page))
    headings = ["Recommendation", "The policy", "Forecast", "Sensitivity", "The fit", "Assumptions", "Error bound"]
    assert all(found.startswith(name) for found, name in zip(re.findall("<h2>(.*?)</h2>", page), headings, strict=True))
    assert cli("solve", "lifetime-records", "--format", "json").json["input_sha256"] in page
    cli(*shlex.split(re.search("<code>maintopt (.*?)</code>", page)[1]))
    assert Path("report.html").read_text("utf-8") == page
