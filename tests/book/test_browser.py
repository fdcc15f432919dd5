"""The rendered pages, in Chromium."""

import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from nbconvert import HTMLExporter
from playwright.sync_api import expect

from ptabook.paths import page_names

PHONE = {"width": 390, "height": 700}
DESKTOP = {"width": 1280, "height": 800}

# The lowest contrast ratio (as WCAG defines it) of any visible text with what lies behind it, and that text.
WORST_CONTRAST = """() => {
  const pen = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
  const luminance = (layers) => {
    for (const color of ["#fff", ...layers]) {
      pen.fillStyle = color;
      pen.fillRect(0, 0, 1, 1);
    }
    const [r, g, b] = [...pen.getImageData(0, 0, 1, 1).data].map((v) =>
      v / 255 <= 0.04045 ? v / 255 / 12.92 : ((v / 255 + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  let worst = [21, ""];
  for (const node of document.querySelectorAll("article *:not(svg *, mjx-container *, .headerlink)")) {
    const hasText = [...node.childNodes].some((child) => child.nodeType === 3 && child.data.trim());
    if (!node.checkVisibility() || !(hasText || node.matches("mjx-container"))) continue;
    const behind = [];
    for (let up = node; up; up = up.parentElement) behind.unshift(getComputedStyle(up).backgroundColor);
    const ratio = luminance([...behind, getComputedStyle(node).color]) / luminance(behind);
    if (Math.max(ratio, 1 / ratio) < worst[0]) worst = [Math.max(ratio, 1 / ratio), node.outerHTML];
  }
  return worst;
}"""


# The text of each table or output that is cut off on the right, with no sign above it that it scrolls.
UNSIGNED = """() => [...document.querySelectorAll("article table, .cell_output pre")].filter((part) => {
  let box = part;
  while (box.tagName !== "ARTICLE" && box.scrollWidth <= box.clientWidth + 1) box = box.parentElement;
  if (getComputedStyle(box).overflowX === "visible") box = box.parentElement;
  const sign = box.previousElementSibling;
  const signed = sign?.textContent.startsWith("Scroll sideways") && sign.checkVisibility();
  return box.scrollWidth > box.clientWidth + 1 && !signed;
}).map((part) => part.textContent)"""
NEXT_FRAME = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


# The arrays' pages come from one notebook, so one stands for all.
@pytest.mark.parametrize("name", [n for n in page_names() if "/arrays/" not in n or n.endswith("uniform-34")])
def test_a_page_on_a_phone_in_the_dark_and_on_a_desktop(visit, name):
    page = visit(name, viewport=PHONE, color_scheme="dark")
    assert page.locator("article .math:not(:has(mjx-container)), mjx-merror").count() == 0
    assert page.locator("mjx-mtext[style*='red'], mjx-mstyle[style*='red']").count() == 0  # an unknown macro
    assert page.evaluate("[...document.images].every((image) => image.complete && image.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    cut_off = "(all) => all.filter((e) => e.scrollWidth > e.clientWidth + 1).map((e) => e.textContent)"
    assert page.locator("div.math, div.math mjx-container").evaluate_all(cut_off) == []
    assert page.evaluate("document.documentElement.dataset.theme") == "dark"
    page.evaluate("document.querySelectorAll('article details').forEach((part) => (part.open = true))")
    contrast, where = page.evaluate(WORST_CONTRAST)
    assert contrast >= 4.5, where
    page.evaluate(NEXT_FRAME)
    assert page.evaluate(UNSIGNED) == []
    assert page.locator("article img:not([title=Enlarge])").count() == 0

    # The sidebars slide in, and the box has its true width only when they have arrived.
    page.add_style_tag(content="* { transition: none !important; }")
    page.set_viewport_size(DESKTOP)
    page.evaluate(NEXT_FRAME)
    assert (
        page.locator("div.cell > .cell_input pre, section > [class^=highlight] pre").evaluate_all(cut_off)
        == []
    )


def test_the_menu_works_on_a_phone(visit):
    page = visit("book/index", viewport=PHONE)
    page.locator("button.primary-toggle:visible").click()
    page.locator(".bd-sidenav a:visible", has_text="Glossary").click()
    page.wait_for_url("**/glossary.html")
    assert "Glossary" in page.locator("article h1").inner_text()


def test_a_figure_can_be_enlarged_on_a_phone(visit):
    page = visit("book/beyond/forecast", viewport=PHONE, has_touch=True, is_mobile=True)
    figure = page.locator("article figure img").first
    figure.tap()
    view = page.locator("dialog.enlarged")
    assert view.locator("img").bounding_box()["width"] > 2.3 * figure.bounding_box()["width"]
    assert view.evaluate("(view) => ((view.scrollLeft = 300), view.scrollLeft)") == 300
    view.get_by_text("Close").tap()
    expect(view).to_have_count(0)


def test_a_wide_table_fades_until_it_is_scrolled_to_its_end(visit):
    page = visit("book/paper/configurations", viewport=PHONE)
    box = page.locator(".pst-scrollable-table-container.goes-on").first.element_handle()
    assert "gradient" in box.evaluate("(box) => getComputedStyle(box).maskImage")
    box.evaluate("(box) => (box.scrollLeft = 1e4)")
    page.wait_for_function("(box) => getComputedStyle(box).maskImage === 'none'", arg=box)


def test_search_finds_what_a_reader_of_the_paper_types(visit):
    page = visit("search", "?q=Figure+9")
    expect(page.locator("ul.search a").first).to_have_text(re.compile("Fig. 9: Debiasing"))
    page.locator("ul.search a").first.click()
    expect(page.locator(":target figcaption")).to_contain_text("Fig. 9.")
    page.go_back()
    hits = "(words) => Search._performSearch(...Search._parseQuery(words)).map((hit) => hit[0] + hit[2])"
    for place, spellings in {
        "guide/api": ["API reference"],
        "guide/contributing": ["contributing"],
        "guide/glossary#term-l_res": ["l_res", "lres", "ell_res", "ℓ_res", r"\ell_{\rm res}"],
        "guide/glossary#term": ["leakage", "kappa", "condition number"],
        "paper/demonstrations": ["section 4", "Sec. IV"],
        "paper/condition": ["appendix C"],
        "paper/modes#fig-suppression": ["figure 2", "fig2"],
        "paper/preliminaries#eq-2-16": ["2.16", "(2.16)", "Eq. (2.16)", "equation 2.16"],
        "paper/statistics#eq-a7": ["Eq. A7", "(A7)"],
        "paper/introduction#table-1": ["Table 1", "table I"],
        "paper/configurations#table-2": ["Table 2", "Table II"],
    }.items():
        for words in spellings:
            assert page.evaluate(hits, words)[-1].startswith(f"book/{place}"), words
    assert "book/paper/summary" in page.evaluate(hits, "summary")[-2:]
    assert page.evaluate(hits, "subplots") == []


def test_the_references_examples_run_as_they_are_copied(visit, tmp_path, monkeypatch):
    page = visit("book/guide/api", permissions=["clipboard-read", "clipboard-write"])
    examples = page.locator("article .highlight:has(.gp)")
    examples.filter(has_text="standard_estimator").first.locator(".copybtn").click()
    copied = page.evaluate("navigator.clipboard.readText()")
    assert "standard_estimator" in copied and ">>>" not in copied
    monkeypatch.chdir(tmp_path)
    exec(copied, {})


@pytest.mark.parametrize("name", ["paper/demonstrations", "guide/glossary"])
def test_a_notebook_downloads_from_a_local_file_with_working_links(visit, parsed, name):
    page = visit(f"book/{name}")
    page.locator(".dropdown-download-buttons button.dropdown-toggle").click()
    with page.expect_download() as download:
        page.locator("a.btn-download-notebook-button").click()
    assert download.value.suggested_filename == f"{Path(name).name}.ipynb"
    # nbconvert shows a notebook as plain Jupyter does, with no MyST.
    notebook = nbformat.read(download.value.path(), 4)
    page.set_content(
        HTMLExporter(template_name="basic", exclude_anchor_links=True).from_notebook_node(notebook)[0]
    )
    links = [
        urlsplit(href)
        for href in page.locator("a[href]").evaluate_all("(all) => all.map((a) => a.getAttribute('href'))")
    ]
    assert {link.scheme for link in links} - {"https"} == {"file"}
    for link in (link for link in links if link.scheme == "file"):
        assert parsed(Path(unquote(link.path))).find(id=unquote(link.fragment) or "main-content"), link
    text = page.locator("body").inner_text()
    assert all(number.text in text for number in parsed(f"book/{name}").select("span.output"))
    assert ("Fig. 9." in text) == (name == "paper/demonstrations")
