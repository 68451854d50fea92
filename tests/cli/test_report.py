import html
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

import maintopt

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
@pytest.mark.parametrize("example", ["pump", "inspection-records", "work-orders", "fleet"])
def test_a_browser_draws_and_prints_the_page_and_names_stay_text(cli, write, example):
    cli("init", example)
    write(re.sub(r"(?m)^name: .*", f"name: {MARKUP}", Path("scenario.yaml").read_text("utf-8")), "scenario.yaml")
    assert cli("report", "-o", "report.html").code == 0
    charts = Path("report.html").read_text("utf-8").count('<img src="data:')
    assert charts >= 4
    found = chromium("--dump-dom", Path(write(PROBE, "probe.html")).resolve().as_uri())
    assert f"drawn {charts} of {charts}, scripts 0, overflow false, title {len(MARKUP)}" in found
    chromium("--print-to-pdf=report.pdf", Path("report.html").resolve().as_uri())
    assert 2 <= Path("report.pdf").read_bytes().count(b"/Type /Page\n") <= 14


def test_the_page_needs_nothing_else_and_its_command_reproduces_it(cli):
    cli("report", "lifetime-records", "--set", "breakdown=900", "-o", "first.html")
    page = Path("first.html").read_text("utf-8")
    assert all(address.startswith("data:") for address in re.findall(r'(?:src|href)="([^"]*)', page))
    headings = ["Recommendation", "Main assumptions", "Data", "The work list", "The evidence", "The policy", "Forecast"]
    headings += ["Sensitivity", "The fit", "Appendix", "Error bound", "SHA-256"]
    assert sorted(headings, key=page.index) == headings
    assert cli("solve", "lifetime-records", "--format", "json").json["input_sha256"] in page
    cli(*shlex.split(re.search("<code>maintopt (.*?)</code>", page)[1]))
    assert Path("report.html").read_text("utf-8") == page


def first_page(cli, *words):
    return html.unescape(cli("report", *words, "-o", "-").out.partition("</section>")[0])


def test_the_first_page_has_the_yearly_saving_for_one_asset_and_for_all(cli):
    page, yearly = first_page(cli, "pump", "--assets", 10), 12 * maintopt.solve("pump").baselines[0].saving
    assert f'Saving</td><td class="r">{yearly:,.0f}</td><td class="r">{round(yearly) * 10:,}</td>' in page
    assert "at the least" in page
    assert "iteration" not in page


def test_the_first_page_counts_the_units_and_dates_the_data(cli):
    page = first_page(cli, "work-orders")
    assert all(words in page for words in ("all 12 assets", "as recorded", "work-orders.csv", "2026-06-30", "Order"))


def test_a_rule_that_does_better_is_not_called_a_saving(cli, write):
    cli("init", "bearing")
    scenario = yaml.safe_load(Path("scenario.yaml").read_text("utf-8"))
    scenario |= {"limits": {"failure_rate": {"max": 2e-5}}, "baselines": {"today": {"interval": 480}}}
    assert 'is worse than "today"' in first_page(cli, write(scenario))
    assert 'worse than "today"' in " ".join(cli("solve", "case.yaml").out.split())


def test_a_part_that_would_be_too_dear_is_left_out_and_says_so(cli, monkeypatch):
    monkeypatch.setattr("maintopt.kinds.markov.kind.MarkovKind.effort", lambda *_: 1e6)
    page = cli("report", "pump", "-o", "-").out
    assert "`maintopt sweep` gives it" in page
    assert "`maintopt pareto` gives it" in page
