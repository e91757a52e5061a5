"""The report in a real browser. A script added to a copy of the page acts as a reader and writes down what it sees."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import qspca

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = [
    pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH"),
    pytest.mark.xdist_group("browser"),
]

OFFLINE = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"),
)
MARKUP = "<img src=x onerror='document.title=1'>"
# The page's own script takes the titles off the dots.
NAMES = """<script>const names = [...document.querySelectorAll("#map title")].map((e) => e.textContent);</script>"""
READER = """<script>addEventListener("load", () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const visible = (selector) => all(selector).filter((each) => each.offsetParent);
  const look = () => ({
    rows: visible("#overview tbody tr").map((row) => +row.cells[0].textContent),
    cards: visible(".card").map((card) => +card.id.split("-")[1]),
    marked: visible("tr.match").map((row) => row.cells[0].textContent),
    count: document.getElementById("count").textContent,
  });
  const branches = () =>
    all("#tree summary").filter((each) => each.checkVisibility()).map((each) => each.querySelector("a, b").textContent);
  const click = (title) => (all("#overview button").find((each) => each.textContent === title).click(), look());
  const type = (text) => {
    const box = document.getElementById("search");
    box.value = text;
    box.dispatchEvent(new Event("input"));
    return look();
  };
  const dot = (name) => all("#map circle")[names.indexOf(name)];
  const middle = (element) => {
    const { x, y, width, height } = element.getBoundingClientRect();
    return { clientX: x + width / 2, clientY: y + height / 2, bubbles: true, cancelable: true, detail: 1 };
  };
  const send = (element, type, more = {}) =>
    element.dispatchEvent(new (type === "wheel" ? WheelEvent : PointerEvent)(type, { ...middle(element), ...more }));
  const map = (name) => ({
    at: [middle(dot(name)).clientX, middle(dot(name)).clientY],
    width: document.querySelector("#map svg").viewBox.baseVal.width,
    names: all("#map-labels span").map((each) => each.textContent),
    factors: all("#map-labels a").length,
    found: all("#map circle.match").map((each) => names[all("#map circle").indexOf(each)]),
    near: all("#map circle.near").map((each) => names[all("#map circle").indexOf(each)]),
    tip: visible("#map-tip").map((each) => each.innerText),
    hash: location.hash,
  });
  const drag = (element, across) => {
    const { clientX } = middle(element);
    send(element, "pointerdown");
    ["pointermove", "pointerup", "click"].forEach((type) => send(element, type, { clientX: clientX + across }));
  };
  const onMap = {
    start: map("g17_2"),
    pointed: (send(dot("g17_2"), "pointermove"), map("g17_2")),
    zoomed: ([1, 2, 3, 4, 5].forEach(() => send(dot("g17_2"), "wheel", { deltaY: -150 })), map("g17_2")),
    dragged: (drag(dot("g17_2"), 30), map("g17_2")),
    whole: (document.querySelector("[data-zoom='0']").click(), map("g17_2")),
    wheelScrollsOn: send(dot("g17_2"), "wheel", { deltaY: 100 }),
    searched: (type("<img"), send(dot(names.find((each) => each[0] === "<")), "pointermove"), map("g17_2")),
    set: (type("pathway"), map("g17_2")),
    clicked: (type(""), drag(dot("g17_2"), 0), map("g17_2")),
  };
  const seen = {
    map: onMap,
    start: look(),
    images: all("img").map((image) => image.naturalWidth > 0),
    overflows: document.documentElement.scrollWidth > innerWidth,
    largest: click("Size"),
    smallest: click("Size"),
    follows: click("Follows"),
    numbered: click("Factor"),
    restored: (document.getElementById("restore").click(), look()),
    variable: type("G17_2"),
    several: type("g3_1, g40_1"),
    set: type("pathway"),
    markup: type("<img"),
    nothing: type("absent"),
    cleared: type(""),
    treeClosed: (document.querySelector("[data-open='']").click(), branches()),
    treeOpened: (document.querySelector("[data-open=yes]").click(), branches()),
    treeSearched: (type("g17_2"), branches()),
    treeLinked: (document.querySelector(`#${all(".card").find((each) => each.hidden).id} [href^="#group"]`).click(),
      document.querySelector(location.hash + " > summary").checkVisibility()),
  };
  document.body.textContent = "SEEN" + JSON.stringify(seen);
});</script>"""


@pytest.fixture(scope="module")
def browsed(tmp_path_factory):
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("browser")
    sizes = 4 + np.arange(100) % 9
    scores = rng.standard_normal((600, 100)) + 0.7 * np.repeat(rng.standard_normal((600, 10)), 10, axis=1)
    X = np.repeat(2 * scores, sizes, axis=1) + rng.standard_normal((600, sizes.sum()))
    names = [f"g{group}_{i}" for group, size in enumerate(sizes) for i in range(size)]
    X = pd.DataFrame(X, columns=[MARKUP, *names[1:]])
    model = qspca.SparseFactors(100).fit(X)
    sets = {"A pathway": [f"g8_{i}" for i in range(9)]}
    page = qspca.report(model, X, folder / "report.html", labels={"dose": scores[:, 60]}, sets=sets)
    size = page.stat().st_size
    text = page.read_text(encoding="utf-8").replace("<script>", f"{NAMES}<script>")
    page.write_text(text.replace("</body>", f"{READER}</body>"), encoding="utf-8")
    command = [CHROMIUM, *OFFLINE, f"--user-data-dir={folder / 'profile'}", "--window-size=1200,800"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium does not start as root without it
    dom = subprocess.run([*command, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120).stdout

    def holding(*names):
        return (np.flatnonzero(model.components_[:, X.columns.isin(names)].any(axis=1)) + 1).tolist()

    return json.loads(html.unescape(re.search(r"<body>SEEN(.*)</body>", dom, re.DOTALL)[1])), model, holding, size


def test_a_hundred_factors_show_on_a_small_page(browsed):
    seen, _, _, size = browsed
    assert seen["start"]["rows"] == seen["start"]["cards"]
    assert sorted(seen["start"]["rows"]) == list(range(1, 101))
    assert seen["images"] == [True] * 3
    assert not seen["overflows"]
    assert size < 1_200_000


def test_the_map_names_a_variable_and_its_neighbours_and_leads_to_its_factor(browsed):
    seen, model, holding, _ = browsed
    start, pointed, clicked = (seen["map"][step] for step in ("start", "pointed", "clicked"))
    assert (start["names"], start["tip"]) == ([], [])  # among 800 dots, only the factors are named
    assert start["factors"] > 50
    assert pointed["tip"] == [f"g17_2\nFactor {holding('g17_2')[0]}"]
    own = model.network().query("'g17_2' == source or 'g17_2' == target")
    ends = own[["source", "target"]].to_numpy()
    assert set(ends[:3].ravel()) <= set(pointed["near"]) <= set(ends.ravel())
    assert clicked["hash"] == f"#factor-{holding('g17_2')[0]}"


def test_the_map_zooms_about_the_pointer_and_follows_a_drag(browsed):
    seen = browsed[0]["map"]
    start, zoomed, dragged = seen["start"], seen["zoomed"], seen["dragged"]
    assert zoomed["width"] < start["width"] / 5
    assert zoomed["at"] == pytest.approx(start["at"], abs=8)  # a wheel's event has whole pixels
    assert "g17_2" in zoomed["names"]
    assert np.subtract(dragged["at"], zoomed["at"]) == pytest.approx([30, 0], abs=1)
    assert dragged["hash"] == ""
    assert seen["whole"] == start
    assert seen["wheelScrollsOn"]


def test_the_search_finds_variables_and_sets_on_the_map_and_names_stay_text(browsed):
    seen = browsed[0]["map"]
    assert seen["searched"]["found"] == [MARKUP]
    assert seen["searched"]["tip"][0].startswith(MARKUP)
    assert seen["searched"]["names"][0].startswith("<img src=x")
    assert seen["searched"]["width"] < seen["start"]["width"] / 2
    assert set(seen["set"]["found"]) == {f"g8_{i}" for i in range(12)}


def test_sorting(browsed):
    seen, model, holding, _ = browsed
    assert model.k_[np.array(seen["largest"]["rows"]) - 1].tolist() == sorted(model.k_, reverse=True)
    assert model.k_[np.array(seen["smallest"]["rows"]) - 1].tolist() == sorted(model.k_)
    assert seen["largest"]["cards"] == seen["largest"]["rows"]
    assert seen["follows"]["rows"][:1] == holding("g60_0")
    assert seen["numbered"]["rows"] == list(range(1, 101))
    assert seen["restored"] == seen["start"]


def test_searching(browsed):
    seen, _, holding, _ = browsed
    found = holding("g17_2")
    assert seen["variable"] == {"rows": found, "cards": found, "marked": ["g17_2"], "count": "1 of 100 shown"}
    assert seen["several"]["rows"] == holding("g3_1", "g40_1")
    assert seen["set"]["rows"] == holding("g8_0")
    assert seen["markup"]["marked"] == [MARKUP]
    assert (seen["nothing"]["rows"], seen["nothing"]["count"]) == ([], "0 of 100 shown")
    assert seen["cleared"] == seen["start"]


def test_the_tree_opens_closes_and_follows_the_search(browsed):
    seen, model, holding, _ = browsed
    assert len(seen["treeClosed"]) == len(model._levels[0]) < 100
    assert {f"Factor {number}" for number in range(1, 101)} <= set(seen["treeOpened"])
    *traits, factor = seen["treeSearched"]
    assert factor == f"Factor {holding('g17_2')[0]}"
    groups = model.levels().query("level <= @model._fitted_level").groupby(["level", "group"]).variable.agg(frozenset)
    # A group that is the same at several levels is drawn once.
    assert len([*traits, factor]) == len({members for members in groups if "g17_2" in members}) > 1
    assert seen["treeLinked"]
