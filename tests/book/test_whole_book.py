"""Every page in Chromium: on a phone in the dark, on a desktop, and printed.

Setting the maths takes most of the time, so all three use the build that holds the book in one page.
"""

import re

from bs4 import BeautifulSoup
from pypdf import PdfReader

from ptabook.build.browser import PDF, whole_book, write_pdf
from ptabook.paths import page_names

PHONE = {"width": 390, "height": 700}
DESKTOP = {"width": 1280, "height": 800}

# The lowest contrast ratio (as WCAG defines it) of any visible text with what lies behind it, and that text.
WORST_CONTRAST = """() => {
  const pen = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
  const known = {};
  const luminance = (layers) => (known[layers] ??= painted(layers));
  const painted = (layers) => {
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


# The text of each table, equation or output that is cut off, with no sign above it that it scrolls.
UNSIGNED = """() => [...document.querySelectorAll(
  "article table, article div.math, .cell_output pre"
)].filter((part) => {
  let box = part;
  while (box.tagName !== "ARTICLE" && box.scrollWidth <= box.clientWidth + 1) box = box.parentElement;
  if (getComputedStyle(box).overflowX === "visible") box = box.parentElement;
  const sign = box.previousElementSibling;
  const signed = sign?.textContent.startsWith("Scroll sideways") && sign.checkVisibility();
  return box.scrollWidth > box.clientWidth + 1 && !signed;
}).map((part) => part.textContent)"""
NEXT_FRAME = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
CUT_OFF = "(all) => all.filter((e) => e.scrollWidth > e.clientWidth + 1).map((e) => e.textContent)"


def flat(outline):
    return [each for part in outline for each in (flat(part) if isinstance(part, list) else [part])]


def first(tag, html):
    """Return the source of a page's first element of a kind. Parsing all the pages would take seconds."""
    return re.search(rf"<{tag}\b.*?</{tag}>", html, re.DOTALL)[0]


def test_the_book_on_a_phone_on_a_desktop_and_as_a_pdf(build, visit, site, subtests):
    build("singlehtml")
    page = visit(whole_book(), viewport=PHONE, color_scheme="dark")
    # The sidebars slide, and a box has its true width only when they have arrived.
    page.evaluate("""() => {
      document.head.insertAdjacentHTML("beforeend", "<style>* { transition: none !important; }</style>");
      document.querySelectorAll("article details").forEach((part) => (part.open = true));
    }""")
    page.evaluate(NEXT_FRAME)
    articles = {name: first("article", (site / f"{name}.html").read_text("utf-8")) for name in page_names()}
    n_images = sum(article.count("<img ") for article in articles.values())

    with subtests.test("maths"):
        assert page.locator("article .math:not(:has(mjx-container)), mjx-merror").count() == 0
        assert page.locator("mjx-mtext[style*='red'], mjx-mstyle[style*='red']").count() == 0  # a macro
        assert page.locator("div.math, div.math mjx-container").evaluate_all(CUT_OFF) == []
    with subtests.test("figures"):
        assert page.evaluate("[...document.images].every((image) => image.complete && image.naturalWidth)")
        assert page.locator("article img[title=Enlarge]").count() == n_images
    with subtests.test("width"):
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert page.evaluate(UNSIGNED) == []
    with subtests.test("contrast"):
        assert page.evaluate("document.documentElement.dataset.theme") == "dark"
        contrast, where = page.evaluate(WORST_CONTRAST)
        assert contrast >= 4.5, where

    page.set_viewport_size(PHONE | {"width": 320})
    page.evaluate(NEXT_FRAME)
    with subtests.test("the narrowest phone"):
        assert page.evaluate(UNSIGNED) == []

    page.evaluate("document.documentElement.dataset.theme = 'light'")
    page.set_viewport_size(DESKTOP | {"width": 1200})
    page.evaluate(NEXT_FRAME)
    with subtests.test("printed tables keep their columns in a narrow window"):
        printed = page.locator(".cell_output .stream:not(.stderr) pre")
        assert set(printed.evaluate_all("(all) => all.map((e) => getComputedStyle(e).whiteSpace)")) == {"pre"}

    page.set_viewport_size(DESKTOP)
    page.evaluate(NEXT_FRAME)
    with subtests.test("code on a desktop"):
        code = page.locator("div.cell > .cell_input pre, section > [class^=highlight] pre")
        assert code.evaluate_all(CUT_OFF) == []

    write_pdf(page)
    pdf = PdfReader(PDF)
    headings = {name: BeautifulSoup(first("h1", html), "html.parser") for name, html in articles.items()}
    titles = {name: "".join(heading.text.rstrip("#").split()) for name, heading in headings.items()}
    starts = {
        "".join(each.title.split()): pdf.get_destination_page_number(each) for each in flat(pdf.outline)
    }
    assert set(titles.values()) <= set(starts)
    contents = "".join(
        "".join(sheet.extract_text(extraction_mode="layout").split()) for sheet in pdf.pages[:3]
    )
    for name in ("book/paper/introduction", "book/guide/equations", "book/guide/api"):
        assert f"{titles[name]}{starts[titles[name]] + 1}" in contents
    assert sum(len(sheet["/Resources"].get("/XObject", ())) for sheet in pdf.pages) >= n_images
    start, end = (starts[titles[f"book/paper/{name}"]] for name in ("preliminaries", "modes"))
    text = "".join("".join(sheet.extract_text().split()) for sheet in pdf.pages[start:end])
    assert "(2.16)" in text and r"\ell" not in text
