"""The explorer, in a browser. Comparing it with the library also recomputes a sample of its stored tables."""

from functools import cache
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

import ptapower as pp
from ptabook.studies import explorer

PAGE, COMPACT = "book/beyond/explorer", "book/paper/demonstrations"
SETTINGS = ("array", "l_rec", "l_gwb", "log_kappa", "slope")


@pytest.fixture(scope="module")
def opened(visit):
    return wait_for(visit(PAGE, viewport={"width": 360, "height": 740}))


@pytest.fixture
def page(opened):
    """The explorer on a phone, at its first settings. The tests share it, because a page is slow to load."""
    choose(opened, array="uniform-34", l_rec=22, l_gwb=52, log_kappa=13, slope=0)
    return wait_for(opened)


@cache
def response_of(array):
    return pp.harmonic_response(pp.named_array(array), explorer.LAST_COLUMN)


def wait_for(page, array="uniform-34", box="explorer"):
    page.wait_for_selector(f"#{box} form[data-shown='{array}']")
    return page


def choose(page, box="explorer", **settings):
    """Set controls, and send the events that a user's input would."""
    page.evaluate(
        """(settings) => Object.entries(settings).forEach(([id, value]) => {
          const control = document.getElementById(id);
          control.value = control.dataset.values.split(" ").indexOf(value);
          for (const type of ["input", "change"]) control.dispatchEvent(new Event(type, { bubbles: true }));
        })""",
        {f"{box}-{name}": str(value) for name, value in settings.items()},
    )


def numbers(page):
    return np.array(page.locator("#explorer td").all_text_contents(), float).reshape(-1, 5)[:, 1:].T


def finding(page, box="explorer"):
    return page.inner_text(f"#{box} .explorer-finding")


def query(url):
    return dict(parse_qsl(urlsplit(url).query))


def assert_library_agrees(page, array, l_rec, l_gwb, log_kappa, slope):
    response, ell = response_of(array), np.arange(explorer.LAST_COLUMN + 1.0)
    windows = pp.standard_estimator(response, l_rec, max_condition=10.0**log_kappa).windows(response)
    cl = (1 + ell) ** slope * (ell <= l_gwb)
    expected = [cl[: l_rec + 1], windows @ cl, windows @ (cl * (ell > l_rec)), np.diag(windows)]
    # Three errors add. An entry of M is stored to half a step of its logarithm. Four digits are shown, which
    # is 5e-4 of a number just above 1. And the faintest mode has a relative round-off of ε·√κ, once in the
    # stored table and once here, which the square in M doubles.
    low, high = explorer.LOG_RANGE
    stored, round_off = (
        10 ** ((high - low) / 65535 / 2) - 1,
        4 * np.finfo(float).eps * 10 ** (log_kappa / 2),
    )
    shown = numbers(wait_for(page, array))
    # Entries below the stored range are raised to its lower end.
    floor = 10.0**low * cl.sum()
    np.testing.assert_allclose(shown, np.array(expected)[:, :31], rtol=stored + 5e-4 + round_off, atol=floor)
    l_eff = pp.effective_multipole(windows)
    assert ("no ℓeff" if l_eff is None else f"ℓeff = {l_eff:.1f}") in finding(page)


def test_it_offers_what_is_stored(page):
    stored = explorer.ARRAYS, explorer.L_RECS, range(1, explorer.LAST_COLUMN + 1), explorer.KAPPA_EXPONENTS
    for name, values in zip(SETTINGS, stored, strict=False):
        assert page.get_attribute(f"#explorer-{name}", "data-values") == " ".join(map(str, values))


def test_its_numbers_are_the_librarys(page):
    for array in explorer.ARRAYS:
        for case in ((array, 8, 100, 6, 2), (array, 22, 40, 13, 0), (array, 52, 75, 15, -2.5)):
            choose(page, **dict(zip(SETTINGS, case, strict=True)))
            assert_library_agrees(page, *case)


def test_it_works_by_keyboard(page):
    drawings = [page.inner_html(f".explorer-{name}") for name in ("spectrum", "matrix")]
    page.focus("#explorer-array")
    for key in ("ArrowDown", "Tab", "End", "Tab", "ArrowRight", "Tab", "Home", "Tab", "ArrowLeft"):
        page.keyboard.press(key)
    assert_library_agrees(page, "uniform-20", 52, 53, 6, -0.25)
    assert not {page.inner_html(f".explorer-{name}") for name in ("spectrum", "matrix")} & set(drawings)


def test_it_does_what_the_page_says(page):
    assert finding(page).startswith("With κ = 10¹³ and no noise, leakage adds as much as")
    flat = numbers(page)
    choose(page, slope=-2)
    steep = numbers(page)
    assert 20 < steep[1, 22] / steep[0, 22] < flat[1, 22] / flat[0, 22] < 100
    choose(page, log_kappa=6)
    assert finding(page).startswith("With κ = 10⁶ and no noise,")
    assert numbers(page)[2, 22] < steep[2, 22] / 10


def test_its_settings_are_in_its_address(visit, page):
    case = dict(zip(SETTINGS, ("epta-dr2", 16, 70, 10, -1.5), strict=True))
    page.evaluate("location.hash = 'explorer'")
    choose(page, **case)
    assert query(page.url) == {name: str(value) for name, value in case.items()}
    assert page.url.endswith("#explorer")
    assert_library_agrees(visit(PAGE, f"?{urlsplit(page.url).query}"), **case)


def test_back_and_forward_keep_the_sliders_with_the_address(page):
    page.evaluate("location.hash = 'main-content'")
    choose(page, l_rec=34)
    for step, l_rec in ((page.go_back, "22"), (page.go_forward, "34")):
        step()
        expect(page.locator("output[for=explorer-l_rec]")).to_have_text(l_rec)
        assert query(page.url).get("l_rec", "22") == l_rec


def test_its_notebook_keeps_the_exponent(site):
    assert "(1 + ℓ)<sup>n</sup>" in (site / "_sources" / f"{PAGE}.ipynb").read_text(encoding="utf-8")


def test_a_bad_value_in_the_address_gives_the_default_and_says_so(visit):
    page = visit(PAGE, "?array=<b>mine</b>&l_rec=23&l_gwb=30.0&slope=")
    assert_library_agrees(page, "uniform-34", 22, 30, 13, 0)
    assert "a value of array and l_rec and slope that is not on offer" in finding(page)


def test_the_true_spectrum_runs_past_the_truncation_and_zero_is_not_drawn(page):
    assert len(page.get_attribute("[data-curve=estimate]", "points").split()) == 23
    assert len(page.get_attribute("[data-curve=truth]", "points").split()) == 31
    assert "The sky goes on to ℓ = 52" in page.text_content(".explorer-spectrum")
    assert page.locator("[data-curve=leakage]").count() == 1
    choose(page, l_gwb=10)
    assert page.locator("[data-curve=leakage]").count() == 0
    assert len(page.get_attribute("[data-curve=truth]", "points").split()) == 11
    assert "nothing leaks" in finding(page)


def test_it_loads_under_3_mb_and_a_failed_load_leaves_no_other_arrays_results(browser, site):
    with browser.new_context(offline=True) as context:
        page, loaded = context.new_page(), set()
        page.on("request", lambda request: loaded.add(Path(unquote(urlsplit(request.url).path))))
        page.route("**/uniform-20.js", lambda route: route.fulfill(status=404))
        page.route("**/epta-dr2.js", lambda route: route.fulfill(body=""))
        page.goto((site / f"{PAGE}.html").as_uri(), wait_until="networkidle")
        wait_for(page)
        sizes = {path.name: path.stat().st_size for path in loaded if path.is_relative_to(site)}
        assert "uniform-34.js" in sizes and sum(sizes.values()) < 3_000_000, sizes

        for array in ("uniform-20", "epta-dr2"):
            choose(page, array=array)
            page.wait_for_selector(f"text=The tables for {array} could not be loaded")
            assert page.locator("#explorer svg *, #explorer td").count() == 0
            assert "Npair" not in page.inner_text("#explorer form")
        page.unroute("**/epta-dr2.js")
        choose(page, l_rec=8)
        assert_library_agrees(page, "epta-dr2", 8, 52, 13, 0)


def test_its_table_fits_a_phone(page):
    choose(page, l_rec=52, l_gwb=100, slope=-4)
    page.click("#explorer summary")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.locator(".explorer-table").evaluate("box => box.scrollWidth <= box.clientWidth")


def test_the_compact_one_hands_its_settings_to_the_full_one(visit):
    page = wait_for(visit(COMPACT), box="explorer-compact")
    choose(page, "explorer-compact", l_rec=34, l_gwb=80)
    assert query(page.url) == {"compact_l_rec": "34", "compact_l_gwb": "80"}
    said = finding(page, "explorer-compact")
    page.wait_for_load_state("networkidle")
    page.click("#explorer-compact a")
    assert_library_agrees(page, "uniform-34", 34, 80, 13, 0)
    assert finding(page) == said
