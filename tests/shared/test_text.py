from math import inf

import pytest

from ptapower._shared.text import p_value_text, significant, with_error


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.3821, "0.38"), (0.4, "0.40"), (0.996, "1.0"), (127.3, "130"), (7.31e-15, "7.3e-15"), (0, "0.0"),
     (-9.97e-15, "-1.0e-14"), (1 / 4001, "0.00025"), (2.4e7, "2.4e7"), (inf, "inf")],
)  # fmt: skip
def test_significant_digits(value, text):
    assert significant(value) == text


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.0672, 2.77, "0.1 ± 2.8"),
        (-0.004, 0.997, "0.0 ± 1.0"),
        (1273.0, 404.0, "1270 ± 400"),
        (-14.6234, 0.0512, "-14.623 ± 0.051"),
        (4.804e-30, 2.99e-30, "(4.8 ± 3.0)e-30"),
        (0.104, (0, 0.853), "0.10 [0.00, 0.85]"),
        (0.104, (0.05, inf), "0.10 [0.05, inf]"),
    ],
)
def test_a_value_is_rounded_to_its_uncertainty(value, error, text):
    assert with_error(value, error) == text


@pytest.mark.parametrize(("as_extreme", "text"), [(0, "p ≤ 0.00025"), (6, "p = 0.002"), (170, "p = 0.043")])
def test_a_p_value_has_the_digits_that_its_draws_support(as_extreme, text):
    assert p_value_text((as_extreme + 1) / 4001, 4000) == text
