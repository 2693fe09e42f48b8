"""The site builds without a warning, its links lead somewhere, and it renders and fits offline."""

import os
import re
import shutil
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup
from formulas import MATHJAX
from links import ROOT, for_the_site, internals
from playwright.sync_api import sync_playwright

import onebit_nb
from pages import build_site

# What went wrong on the page in the browser, once MathJax has finished.
FAULTS = """async () => {
    await window.MathJax?.startup?.promise;
    const all = selector => [...document.querySelectorAll(selector)];
    return [
        ...all("[data-mjx-error]").map(e => `bad formula: ${e.dataset.mjxError}`),
        ...all(".math").filter(e => !e.querySelector("svg")).map(e => `raw: ${e.textContent}`),
        ...all("img").filter(e => !e.naturalWidth).map(e => `no picture: ${e.src}`),
    ];
}"""
# The elements that are wider than their boxes, with every fold open.
TOO_WIDE = """selector => {
    document.querySelectorAll("details").forEach(fold => fold.open = true);
    return [...document.querySelectorAll(selector)]
        .filter(e => e.scrollWidth > e.clientWidth + 1)
        .map(e => `${e.scrollWidth} px in ${e.clientWidth}: ${e.textContent.trim().slice(0, 60)}`);
}"""
# What must fit at each width: a phone, and a laptop without and with the page's own contents.
MUST_FIT = {390: "html, div.math", 1300: "html, pre, .evidence .table-wrapper", 1366: "html, pre"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    out = tmp_path_factory.mktemp("site")
    assert build_site(out, tmp_path_factory.mktemp("work")) == 0, (
        "Sphinx gave warnings: see the captured stderr."
    )
    return out


@pytest.fixture(scope="module")
def soups(site):
    paths = sorted(site.glob("**/*.html"))
    pages = [path for path in paths if not path.relative_to(site).parts[0].startswith("_")]
    return {path: BeautifulSoup(path.read_text("utf-8"), "html.parser") for path in pages}


@pytest.fixture(scope="module")
def tab(site):
    """A browser tab with no network."""
    names = ["chromium", "chromium-browser", "google-chrome"]
    chromium = next(filter(None, map(shutil.which, names)), None)
    if not (chromium and MATHJAX.exists()):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and npm on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        yield browser.new_context(offline=True).new_page()
        browser.close()


@pytest.fixture(scope="module")
def visit(soups, tab):
    """What the browser found on loading each page once: its faults, overflows and requests."""
    seen = {"faults": [], "overflows": [], "requests": set()}
    page = tab.context.new_page()
    page.on("request", lambda request: seen["requests"].add(request.url))
    page.on("requestfailed", lambda request: seen["faults"].append(f"missing: {request.url}"))
    page.on("pageerror", lambda error: seen["faults"].append(f"{page.url}: {error}"))
    for path in soups:
        page.set_viewport_size({"width": min(MUST_FIT), "height": 800})
        page.goto(path.as_uri())
        seen["faults"] += [f"{path.name}: {fault}" for fault in page.evaluate(FAULTS)]
        for width, selector in MUST_FIT.items():
            page.set_viewport_size({"width": width, "height": 800})
            wide = page.evaluate(TOO_WIDE, selector)
            seen["overflows"] += [f"{path.name} at {width} px: {what}" for what in wide]
    page.close()
    return seen


def test_the_sidebar_has_the_book_in_order_and_the_internals_under_one_entry(site, soups):
    def listed(selector):
        return [a["href"] for a in soups[site / "index.html"].select(f".sidebar-tree {selector}")]

    def pages(paths):
        return [path.relative_to(ROOT).with_suffix(".html").as_posix() for path in paths]

    book = [page for page in listed(".toctree-l1 > a") if re.match(r"nbs/\d", page)]
    assert book and book == pages(sorted(ROOT.glob("nbs/[0-9]*.ipynb")))
    assert "nbs/quick_start.html" in listed(".toctree-l1 > a")
    assert listed(".has-children > a") == ["docs/internals.html"]
    assert listed(".toctree-l2 > a") == pages(internals())


def test_folds_hide_no_assertion_and_no_code_that_prints(soups):
    folds = [fold for soup in soups.values() for fold in soup.select("details.hide")]
    assert folds
    for fold in folds:
        assert not re.search(r"^\s*assert\b", fold.text, re.M), fold.text
        output = fold.find_parent(class_="cell").select_one(".cell_output")
        if fold.summary.text.split()[0] == "Imports":
            assert output is None, fold.text
        else:
            assert output.img and not output.text.strip(), fold.text
    cells = [cell for soup in soups.values() for cell in soup.select("div.cell")]
    assert all(cell.select(".cell_input") for cell in cells)


def test_each_exercise_has_its_answer_in_one_closed_fold(soups):
    exercises = [s for soup in soups.values() for s in soup("section", id=re.compile("^exercise-"))]
    assert exercises
    for exercise in exercises:
        [fold] = exercise.select("details.answer")
        assert not fold.has_attr("open") and len(fold.find_all(recursive=False)) > 1
        assert all(fold in cell.parents for cell in exercise.select(".tag_answer"))


def test_every_figure_has_alt_text(soups):
    pictures = [(path.stem, img) for path, soup in soups.items() for img in soup.article("img")]
    bare = [page for page, img in pictures if " " not in img.get("alt", "").strip()]
    assert pictures and not bare, f"Start each cell that draws with `# alt: ...` in {set(bare)}"


def test_the_results_page_has_the_tables_the_figures_and_every_csv_file(site, soups):
    page = site / "docs" / "results" / "README.html"
    article = soups[page].article
    for number in (1, 2, 3):
        assert article.select(f"[id^=table-{number}] > .evidence .paper")
    for number in (1, 2, 3, 4, 5):
        assert article.select(f"[id^=figure-{number}] img")
    offered = [page.parent / link["href"] for link in article.select("a[download]")]
    stored = {path.name: path.read_bytes() for path in ROOT.glob("docs/results/*.csv")}
    assert stored.items() <= {path.name: path.read_bytes() for path in offered}.items()


def test_every_entry_of_the_bibliography_is_shown_under_its_key(site, soups):
    keys = re.findall(r"^@\w+\{(.+),", (ROOT / "docs/references.bib").read_text("utf-8"), re.M)
    shown = [entry["id"] for entry in soups[site / "docs/references.html"].select("div.citation")]
    assert keys and sorted(shown) == sorted(keys)
    assert soups[site / "index.html"].select("a[href='docs/references.html#chen2023']")


def test_an_unknown_key_fails_the_build(tmp_path, capfd):
    text = for_the_site("# Title\n\n[Nobody (1999)](docs/references.md#nobody1999)\n", ROOT)
    assert build_site(tmp_path / "out", tmp_path, {ROOT / "index.md": text.encode()}) != 0
    assert 'could not find bibtex key "nobody1999"' in capfd.readouterr().err


def test_every_public_name_is_in_the_reference(site, soups):
    reference = soups[site / "docs" / "api.html"]
    assert [name for name in onebit_nb.__all__ if not reference(id=f"onebit_nb.{name}")] == []


def test_readers_see_no_directives_or_unparsed_formulas(soups):
    for path, soup in soups.items():
        article = soup.article
        assert not any(re.search(r"^#\| ", pre.text, re.M) for pre in article("pre")), path.name
        prose = [text for text in article(string=re.compile(r"\$")) if text.parent.name == "p"]
        assert not prose, path.name


def test_no_internal_link_or_anchor_is_broken(soups):
    anchors = {path: {tag["id"] for tag in soup(id=True)} | {""} for path, soup in soups.items()}
    broken = []
    for path, soup in soups.items():
        for tag in soup.select("[href], [src]"):
            url = urlsplit(tag.get("href", tag.get("src")))
            if url.scheme:
                continue
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            if not target.exists() or unquote(url.fragment) not in anchors.get(target, {""}):
                broken.append((path.name, url.geturl()))
    assert broken == []


def test_formulas_and_figures_render_offline(visit):
    assert visit["faults"] == []
    assert visit["requests"] and all(url.startswith("file:") for url in visit["requests"])


def test_equations_fit_a_phone_and_code_fits_a_laptop(visit):
    assert visit["overflows"] == []


@pytest.mark.parametrize("width", [1300, 1366])
def test_a_line_of_100_characters_does_not_wrap_on_a_laptop(site, tab, width):
    tab.set_viewport_size({"width": width, "height": 800})
    tab.goto((site / "nbs" / "29_exercises.html").as_uri())
    tab.locator("details.answer > summary").first.click()
    code = tab.locator("details.answer pre").first  # the narrowest place that holds code
    height = (
        "(pre, length) => (pre.textContent = 'x '.repeat(length / 2 - 1) + 'xx', pre.clientHeight)"
    )
    assert code.evaluate(height, 2) == code.evaluate(height, 100) < code.evaluate(height, 200)


def test_an_equation_that_cannot_be_broken_would_be_noticed(site, tab):
    page = (site / "nbs" / "10_signs.html").read_text("utf-8")
    wide = site / "nbs" / "_wide.html"
    wide.write_text(page.replace(r"\[", r"\[\rule{30em}{1pt}"), "utf-8")
    tab.set_viewport_size({"width": 390, "height": 800})
    tab.goto(wide.as_uri())
    assert tab.evaluate(FAULTS) == [] and tab.evaluate(TOO_WIDE, MUST_FIT[390])


def test_a_mistyped_formula_would_be_noticed(site, tab):
    page = (site / "nbs" / "10_signs.html").read_text("utf-8")
    spoiled = site / "_static" / "spoiled.html"
    spoiled.write_text(page.replace(r"\varpi", r"\varpie"), "utf-8")
    tab.goto(spoiled.as_uri())
    assert any("varpie" in fault for fault in tab.evaluate(FAULTS))


def test_search_finds_a_chapter(site, tab):
    tab.goto(f"{(site / 'search.html').as_uri()}?q=autoregression")
    found = tab.locator("#search-results a[href*='10_signs']").first
    assert found.text_content() == "Signs of a sparse signal"
