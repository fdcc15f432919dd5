"""The rendered pages, in Chromium."""

import pytest

from ptabook.paths import page_names

PHONE = {"width": 375, "height": 700}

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


@pytest.mark.parametrize("name", page_names())
def test_a_page_on_a_phone_in_the_dark(visit, name):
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


def test_the_menu_works_on_a_phone(visit):
    page = visit("book/index", viewport=PHONE)
    page.locator("button.primary-toggle:visible").click()
    page.locator(".bd-sidenav a:visible", has_text="How typical is 52?").click()
    page.wait_for_url("**/ensembles.html")
    assert "How typical" in page.locator("article h1").inner_text()
