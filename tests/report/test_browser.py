"""The report in headless Chromium. A page of ours holds it in a frame, works its switch, and notes what is seen."""

import html
import json
import re
import shutil
import subprocess

import pytest

from tests.report import runs

NAME = '<img src=x onerror=alert(1)></title>$\\frac{$ "炉" & \'' + "W" * 90
UNIT = "</svg><b>$x^$"
PROBE = """
<iframe width="1280" height="800" srcdoc="REPORT" onload="probe(this)"></iframe><pre></pre>
<script>
function probe(frame) {
  const page = frame.contentDocument;
  const seen = selector => [...page.querySelectorAll(selector)].filter(element => element.checkVisibility());
  const state = () => ({
    commands: seen(".command").map(element => element.textContent),
    band: seen(".values .new").map(element => element.textContent)[0],
    curves: seen("svg .choice path").filter(path => getComputedStyle(path.parentNode).display != "none")
      .map(path => path.parentNode.classList[1]),
  });
  const found = {title: page.title, heading: page.querySelector("h1").textContent, first: state(), sets: {}};
  found.captions = seen("figcaption b").map(element => element.textContent);
  found.foreign = page.querySelectorAll("img, figcaption b b, th b, td b").length;
  found.commandBottom = seen(".command")[0].getBoundingClientRect().bottom;
  for (const label of seen(".switch label")) {
    label.click();
    found.sets[label.querySelector("b").textContent] = state();
  }
  found.overflow = [1280, 400].map(width => {
    frame.width = width;
    frame.getBoundingClientRect();
    return page.documentElement.scrollWidth - page.documentElement.clientWidth;
  });
  document.querySelector("pre").textContent = JSON.stringify(found);
}
</script>
"""


def in_chromium(page):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("Chromium is not installed")
    probe = page.path.with_name("probe.html")
    probe.write_text("<meta charset=utf-8>" + PROBE.replace("REPORT", html.escape(page.html)), encoding="utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND", "--dump-dom"]
    profile = f"--user-data-dir={probe.parent / 'profile'}"
    done = subprocess.run([browser, *flags, profile, probe.as_uri()], capture_output=True, timeout=120, check=True)
    return json.loads(html.unescape(re.search("<pre>(.*?)</pre>", done.stdout.decode())[1]))


def test_the_switch_works_and_markup_stays_text(report):
    seen = in_chromium(report(runs.tuned(loop=NAME, unit=UNIT, warnings=[NAME]), runs.record()))

    assert (seen["heading"], seen["title"]) == (NAME, f"{NAME}: New gains proposed")
    assert seen["captions"][0] == f"PV ({UNIT})"
    assert seen["foreign"] == 0

    assert seen["first"] == seen["sets"]["Fast"]
    for number, (name, band) in enumerate([("calm", "80"), ("balanced", "50"), ("fast", "32")]):
        state = seen["sets"][name.capitalize()]
        assert state["commands"] == [f"autotune apply 'my plant.yaml' {runs.RUN} --set {name}"]
        assert state["band"] == band
        assert set(state["curves"]) == {f"choice-{number}"}

    assert seen["commandBottom"] < 800, "the whole decision fits a laptop's first screen"
    assert seen["overflow"] == [0, 0]
