import numpy as np
import pytest

import ptapower as pp
from ptabook import explorer

PAGE = "book/beyond/explorer"


def numbers(page):
    return np.array(page.locator("#explorer td").all_text_contents(), float).reshape(-1, 5)[:, 1:].T


def wait_for(page, array):
    page.wait_for_selector(f"#explorer form[data-shown='{array}']")


def assert_library_agrees(page, array, l_rec, l_gwb, exponent, slope):
    response, ell = pp.harmonic_response(pp.named_array(array), 100), np.arange(101.0)
    windows = pp.standard_estimator(response, l_rec, max_condition=10.0**exponent).windows(response)
    cl = (1 + ell) ** slope * (ell <= l_gwb)
    expected = [cl[: l_rec + 1], windows @ cl, windows @ (cl * (ell > l_rec)), np.diag(windows)]
    # An entry of M is stored to 0.05%, and the table shows four digits.
    np.testing.assert_allclose(numbers(page), np.array(expected)[:, :31], rtol=1e-3, atol=1e-9)
    l_eff = pp.effective_multipole(windows)
    assert ("no ℓ_eff" if l_eff is None else f"ℓ_eff = {l_eff:.1f}") in page.inner_text("#explorer-finding")


@pytest.mark.parametrize("array", explorer.ARRAYS)
def test_its_numbers_are_the_librarys(visit, array):
    page = visit(PAGE)
    page.select_option("#explorer-array", array)
    wait_for(page, array)
    for l_rec, l_gwb, exponent, slope in ((8, 100, 6, 2), (22, 40, 13, 0), (52, 75, 15, -2.5)):
        places = explorer.L_RECS.index(l_rec), l_gwb, explorer.KAPPA_EXPONENTS.index(exponent), slope
        for control, value in zip(("lrec", "lgwb", "kappa", "slope"), places, strict=True):
            page.fill(f"#explorer-{control}", str(value))
        assert_library_agrees(page, array, l_rec, l_gwb, exponent, slope)


def test_it_works_by_keyboard(visit):
    page = visit(PAGE)
    wait_for(page, "uniform-34")
    drawings = [page.inner_html(f"#explorer-{name}") for name in ("spectrum", "matrix")]
    page.focus("#explorer-array")
    for key in ("ArrowDown", "Tab", "End", "Tab", "ArrowRight", "Tab", "Home", "Tab", "ArrowLeft"):
        page.keyboard.press(key)
    wait_for(page, "uniform-20")
    assert_library_agrees(page, "uniform-20", 52, 53, 6, -0.25)
    assert not {page.inner_html(f"#explorer-{name}") for name in ("spectrum", "matrix")} & set(drawings)


def test_the_whole_page_loads_under_3_mb(visit):
    page, sizes = visit(PAGE), {}
    page.on("response", lambda response: sizes.update({response.url: len(response.body())}))
    page.reload(wait_until="networkidle")
    wait_for(page, "uniform-34")
    assert any(url.endswith("uniform-34.js") for url in sizes)
    assert sum(sizes.values()) < 3_000_000, sizes
