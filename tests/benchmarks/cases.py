"""The work that the benchmark times. Each case starts from positions, and may return an answer."""

import contextlib
import io
import json
import warnings
from functools import partial

import literal
import numpy as np

import ptapower as pp
from ptapower.cli import main

ARRAY = pp.named_array("uniform-34")


def exact_response(lmax):
    pp.harmonic_response(ARRAY, lmax)


def enterprise_response():
    from enterprise.signals.anis_coefficients import anis_basis

    anis_basis(np.radians(np.column_stack([ARRAY.ra_deg, 90 - ARRAY.dec_deg])), 52, nside=32)


def healpy_response(lmax, nside):
    literal.healpy_alm(ARRAY.directions, lmax, nside)


def windows():
    response = pp.harmonic_response(ARRAY, 52)
    return round(pp.effective_multipole(pp.standard_estimator(response).windows(response)))


def literal_windows():
    gamma = literal.complex_response(ARRAY.directions, 52, 32)
    return round(pp.effective_multipole(literal.bias_matrix(gamma, 1e13)))


def scan():
    return pp.resolution_scan(ARRAY, nside=32).l_res


def plain_scan():
    with warnings.catch_warnings(
        action="ignore", category=pp.PtapowerWarning
    ):  # it aliases, as the paper's does
        response = pp.harmonic_response(ARRAY, 95, nside=32)
    return literal.first_match(pp.response_maps(ARRAY, 32), response.matrix, pp.counting_multipole(ARRAY))


def resolution_command(*arrays):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        main(["resolution", *arrays, "--json"])
    return json.loads(output.getvalue())["l_safe"]


def bisection():
    array = pp.named_array("nanograv-15yr")
    response = pp.harmonic_response(array, 250)
    return literal.bisected_safe_multipole(response.matrix, pp.counting_multipole(array))


CASES = {
    "exact 52": partial(exact_response, 52),
    "exact 250": partial(exact_response, 250),
    "enterprise": enterprise_response,
    "healpy 32": partial(healpy_response, 52, 32),
    "healpy 128": partial(healpy_response, 250, 128),
    "windows": windows,
    "literal windows": literal_windows,
    "scan": scan,
    "plain scan": plain_scan,
    "resolution": partial(resolution_command, "nanograv-15yr"),
    "bisection": bisection,
}
