"""Chromium, for the PDF and the browser tests. It is kept from making any request beyond this machine."""

import io
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright
from pypdf import PdfReader

from ..paths import BUILD

PDF = BUILD / "ptapower.pdf"
MISSING = (
    "Chromium was not found. Install it (Debian: apt-get install chromium; macOS: brew install --cask "
    "chromium), or set CHROMIUM to the path of any Chrome."
)
_FOOTER = '<div style="width:100%;text-align:center;font-size:8px"><span class="pageNumber"></span></div>'
_LAYOUT = {"format": "A4", "margin": dict.fromkeys(("top", "bottom", "left", "right"), "17mm")}
# An entry of the contents points just before its chapter, which in print is the foot of the sheet before.
_POINT_AT_TITLES = """(links) => links.forEach((link, index) => {
  const start = document.getElementById(link.hash.slice(1));
  const title = [...document.querySelectorAll("article :is(h1, h2, h3, h4)")].find(
    (each) => start.compareDocumentPosition(each) & Node.DOCUMENT_POSITION_FOLLOWING);
  title.id = `chapter-${index}`;
  link.setAttribute("href", `#${title.id}`);
})"""
# The trial print lays out everything, but draws only the titles, which is much quicker.
_TITLES_ALONE = "article { visibility: hidden; } [id^='chapter-'] { visibility: visible; }"
_SHOW_NUMBERS = (
    "(links, numbers) => links.forEach((link) => (link.dataset.page = numbers[link.hash.slice(1)]))"
)
_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    # Without these, it spends as much on a window that nobody sees as on the page.
    "--disable-gpu",
    "--disable-software-rasterizer",
    "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,InitialWebUI,WebUIReloadButton,"
    "SpareRendererForSitePerProcess,MediaRouter,DialMediaRouteProvider,OptimizationHints,PaintHolding",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def find_chromium() -> str | None:
    """Return the path of the browser: the one that CHROMIUM names, or else the first on the PATH."""
    chosen = os.environ.get("CHROMIUM")
    names = [chosen] if chosen else ["chromium", "google-chrome", "chromium-browser"]
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium() -> Iterator[Browser]:
    """Start the browser without a window."""
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=find_chromium(), args=_QUIET) as browser,
    ):
        yield browser


def whole_book() -> Path:
    """Return the one-page build of the book, ready to be opened."""
    folder = BUILD / "singlehtml"
    # The builder writes its links as if the page stood one level above where it puts it.
    html = (folder / "book" / "index.html").read_text(encoding="utf-8")
    (folder / "print.html").write_text(html.replace('href="book/index.html#', 'href="#'), encoding="utf-8")
    (folder / "searchindex.js").touch()  # the theme asks for it
    return folder / "print.html"


def write_pdf(page: Page) -> None:
    """Print a page to `PDF`, once every equation and image is in place."""
    page.evaluate("MathJax.startup.promise.then(() => document.fonts.ready).then(() => 0)")
    _number_contents(page)
    page.pdf(
        path=PDF,
        **_LAYOUT,
        print_background=True,
        display_header_footer=True,
        header_template="<span></span>",
        footer_template=_FOOTER,
        outline=True,
        tagged=True,
    )


def _number_contents(page: Page) -> None:
    """Give each entry of the contents its page number, from a trial print. Chromium has no CSS for that."""
    page.locator("#jb-print-toc a[href^='#document-']").evaluate_all(_POINT_AT_TITLES)
    titles_alone = page.add_style_tag(content=_TITLES_ALONE)
    trial = PdfReader(io.BytesIO(page.pdf(**_LAYOUT)))
    titles_alone.evaluate("(style) => style.remove()")
    indices = {name: trial.get_destination_page_number(at) for name, at in trial.named_destinations.items()}
    numbers = {name.lstrip("/"): index + 1 for name, index in indices.items() if index is not None}
    page.locator("#jb-print-toc a[href^='#chapter-']").evaluate_all(_SHOW_NUMBERS, numbers)


def print_book() -> None:
    """Print the whole book."""
    with chromium() as browser:
        page = browser.new_page(color_scheme="light")
        page.goto(whole_book().as_uri(), timeout=600_000)
        write_pdf(page)
    print(f"Wrote {PDF}")
