"""From residuals to a summary: the algebra, the noise dictionaries, and the goodness of fit."""

import re
import tracemalloc
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from astropy.coordinates import FK5, SkyCoord
from rich_residuals import YEAR, dense_statistics, rich_pulsars
from scipy import stats

import ptapower as pp
from ptapower.analysis.timing import reduction as likelihood

TEMPONEST = np.log10(0.023035)
GIVEN = {"frequencies": 5, "dm_convention": "enterprise", "red_noise": "separate"}


def correlate(pulsars, **options):
    return pp.correlate(pulsars, **GIVEN | options)


def same(summary, other, tolerance=1e-7):
    (rho, sigma), (other_rho, other_sigma) = summary.correlations(), other.correlations()
    return max(abs((rho - other_rho) / sigma).max(), abs(other_sigma / sigma - 1).max()) < tolerance


def edited(pulsars, change):
    """Return the pulsars with each (key, value) of their dictionaries replaced by change(key, value)."""
    return [replace(p, noise_model=dict(change(*item) for item in p.noise_model.items())) for p in pulsars]


@pytest.mark.parametrize("at_once", [2048, 7])
def test_the_summary_is_that_of_the_dense_covariance(at_once, rich, monkeypatch):
    monkeypatch.setattr(likelihood, "_TOAS_AT_ONCE", at_once)
    summary = correlate(rich)
    root = np.sqrt(summary.phi)
    for a, pulsar in enumerate(rich):
        x, z, chi2 = dense_statistics(pulsar, summary.span_years * YEAR, 5)
        np.testing.assert_allclose(summary.x[a] * root, x * root, atol=1e-8)
        np.testing.assert_allclose(summary.z[a] * np.outer(root, root), z * np.outer(root, root), atol=1e-8)
        assert summary.chi2[a] == pytest.approx(chi2, rel=1e-8)
        assert (summary.dof[a], summary.n_epochs[a]) == (len(pulsar.toas) - 8, 40)


def test_the_scale_and_repeats_of_timing_columns_do_not_matter(rich, rich_summary):
    def awkward(p):
        design = p.design_matrix * 10.0 ** np.arange(-20, 20, 5)
        design = np.column_stack([design, 3 * design[:, 1], np.zeros(len(design))])
        return replace(p, design_matrix=design, residuals=p.residuals + 1e-3)

    summary = correlate(map(awkward, rich))
    assert same(summary, rich_summary)
    assert summary.dof.tolist() == rich_summary.dof.tolist()


def test_later_dictionaries_override_earlier_ones_and_the_embedded(rich, rich_summary):
    key = "P02_L_wide_efac"
    wrong = edited(rich, lambda k, v: (k, 9.0 if k == key else v))
    right = {key: rich[1].noise_model[key], "J0030+0451_red_noise_gamma": 3, "J1713+0747_expd_tau": 1}
    assert same(correlate(wrong, noise_model=[{key: 5.0}, right]), rich_summary)


def test_a_later_key_replaces_what_it_covers(rich):
    def sigma(*dictionaries):
        return correlate(rich[:2], noise_model=dictionaries).correlations()[1]

    backends = ("P01_L_wide", "P01_430.b")
    assert sigma({"P01_efac": 1.1}) == sigma({f"{name}_efac": 1.1 for name in backends}) != sigma()
    later = {f"{name}_log10_tnequad": -6.5 for name in backends}
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        assert sigma(later) == sigma(later | {f"{name}_log10_t2equad": None for name in backends})


@pytest.mark.parametrize(
    ("options", "noise_from", "amplitude"),
    [
        ({}, "fitted", None),
        ({"red_noise": "fit", "gamma": 4}, "fitted", None),
        ({"noise_model": {"gw_log10_A": -15}}, "fitted", None),
        ({"log10_amplitude": -13.95}, "fitted at a given amplitude", -13.95),
        ({"red_noise": "separate"}, "given", -14),
        ({"red_noise": "separate", "log10_amplitude": -13.95}, "given", -13.95),
        ({"red_noise": "separate", "noise_model": {"gw_log10_A": -14.05}}, "given", -14.05),
    ],
)
def test_what_is_fitted_and_what_is_given(options, noise_from, amplitude, rich):
    summary = pp.correlate(rich[:3], frequencies=5, dm_convention="enterprise", **options)
    assert summary.noise_from == noise_from
    assert summary.log10_amplitude == (amplitude or pytest.approx(-14, abs=3 * summary.log10_amplitude_error))
    assert (summary.log10_amplitude_error is None) == bool(amplitude)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(
            ("gw_", f"{name}_")
            for name in ("gw_crn", "gw_hd", "crn", "gwb", "gw_common", "gw_red_noise", "common_red_noise")
        ),
        *(("_red_noise_", name) for name in ("_rn_", "_rednoise_", "_")),
        ("dm_gp", "dmgp"),
    ],
)
def test_other_names_of_terms(old, new, rich, rich_summary):
    summary = correlate(edited(rich, lambda key, value: (key.replace(old, new), value)))
    assert summary.noise_from == "given" and same(summary, rich_summary)


@pytest.mark.parametrize(("name", "index"), [("chromatic", "idx"), ("chromgp", "alpha"), ("chrom", "idx")])
def test_other_names_of_chromatic_noise(name, index, rich, rich_summary):
    renamed = edited(rich, lambda key, value: (key.replace("cn_4.0_gp", name), value))
    indices = {f"{p.name}_{name}_{index}": 4 for p in rich}
    assert same(correlate(renamed, noise_model=indices | {"P01_dmgp_alpha": 2}), rich_summary)
    assert not same(correlate(renamed, noise_model=indices | {"P01_dmgp_alpha": 2.2}), rich_summary, 1e-3)


def test_the_index_of_chromatic_noise(rich, rich_summary):
    unnamed = edited(rich, lambda key, value: (key.replace("cn_4.0_gp", "chrom_gp"), value))
    with pytest.warns(
        pp.PtapowerWarning, match="no chromatic index comes with P01_chrom_gp_log10_A.*so it is 4"
    ):
        assert same(correlate(unnamed), rich_summary)
    other = correlate(unnamed, noise_model={f"{p.name}_chrom_gp_idx": 3.5 for p in rich})
    assert same(other, correlate(edited(rich, lambda key, value: (key.replace("cn_4.0", "cn_3.5"), value))))
    assert not same(other, rich_summary, 1e-3)


def with_dip(pulsars, name, index, log10_amplitude=-4.5):
    """Return pulsars of which the first has an exponential dip, and the keys that describe it."""
    first = pulsars[0]
    days = first.toas / 86400 - 54050
    shape = np.exp(-np.where(days > 0, days, np.inf) / 300) * (1400 / first.radio_frequencies) ** index
    values = {"log10_Amp": log10_amplitude, "log10_tau": np.log10(300), "t0": 54050}
    dipped = replace(first, residuals=first.residuals - 10**log10_amplitude * shape)
    return [dipped, *pulsars[1:]], {f"P01_{name}_{key}": value for key, value in values.items()}


@pytest.mark.parametrize(("name", "index"), [("expd-1.0_54000_54100", 1), ("dmexp_1", 2), ("dmexp_dm_1", 2)])
def test_an_exponential_dip_is_subtracted(name, index, rich, rich_summary):
    pulsars, keys = with_dip(rich, name, index)
    assert same(correlate(pulsars, noise_model=keys), rich_summary)


@pytest.mark.parametrize("index", [1, 4])
def test_the_data_settle_the_index_of_a_dip(index, rich, rich_summary):
    pulsars, keys = with_dip(rich, "dmexp_1", index)
    with pytest.warns(pp.PtapowerWarning, match=f"dip dmexp_1 of P01 .* is given the index {index}"):
        assert same(correlate(pulsars, noise_model=keys), rich_summary)


def test_a_dip_too_faint_to_show_its_index_is_named(rich):
    pulsars, keys = with_dip(rich, "dmexp_1", 2, log10_amplitude=-9)
    with pytest.warns(pp.PtapowerWarning, match="dmexp_1 of P01 comes with no chromatic index.* by 0 in"):
        correlate(pulsars, noise_model=keys)


def test_a_global_equad_adds_to_those_of_the_backends(rich):
    def added(key, value):
        return key, np.log10(np.hypot(10**value, 10**-6.6)) if re.match("P01.*tnequad", key) else value

    expected = correlate(edited(rich, added))
    for name in ("log10_tnequad", "log10_equad"):
        assert same(correlate(rich, noise_model={f"P01_gequad_{name}": -6.6}), expected)


def test_the_other_columns_of_a_chain_are_skipped(rich, rich_summary):
    columns = dict.fromkeys(("lnpost", "lnlike", "chain_accept", "pt_chain_accept", "nmodel", "logl"), 0.4)
    assert same(correlate(rich, noise_model=columns), rich_summary)


def test_keys_follow_a_pulsar_under_its_other_name(rich, rich_summary):
    renamed = edited(rich, lambda key, value: (key.replace("P01", "J1857+0943"), value))
    with pytest.warns(pp.PtapowerWarning, match=r"far from the position in the name.*B1855\+09"):
        assert same(correlate([replace(renamed[0], name="B1855+09"), *renamed[1:]]), rich_summary)


def test_a_count_of_frequencies_is_of_the_pulsars_own_span(rich):
    def highest_frequencies(pulsars, red_noise):
        counts = {"P01_red_components": 3, "P02_red_components": 12}
        with mock.patch("ptapower.analysis.timing.correlate.summary_of_roots", side_effect=KeyError) as fit:
            with pytest.raises(KeyError):
                correlate(pulsars, noise_model=counts, red_noise=red_noise, red_frequencies=8)
            _, roots, red, _, fields = fit.call_args.args
        counts = [len(root) // 2 for root in roots] if red is None else [sum(r > 0) // 2 for r in red]
        return np.array(counts[:2]) / fields["span_years"]

    own = np.array([3, 12]) / [np.ptp(p.toas) / YEAR for p in rich[:2]]
    longer = replace(rich[2], toas=rich[2].toas + 12 * YEAR)
    for pulsars, years in ((rich[:2], 12), ([*rich[:2], longer], 24)):
        np.testing.assert_allclose(highest_frequencies(pulsars, "separate"), own, atol=0.5 / years)
        fitted = np.maximum(own, 8 / years)
        np.testing.assert_allclose(highest_frequencies(pulsars, "fit"), fitted, atol=0.5 / years)


def test_a_negative_index_is_flipped_with_a_notice_unless_the_fit_replaces_it(rich, rich_summary):
    negative = edited(rich, lambda k, v: (k, -v if k.endswith("red_noise_gamma") else v))
    with pytest.warns(pp.PtapowerWarning, match="negative, so.*P01_red_noise_gamma"):
        assert same(correlate(negative), rich_summary)
    assert same(correlate(negative[:2], red_noise="fit"), correlate(rich[:2], red_noise="fit"))


@pytest.mark.parametrize(("term", "key"), [("dm", "dm_gp_log10_A"), ("chrom", "cn_4.0_gp_log10_A")])
def test_each_source_has_its_own_unit_of_dm_and_of_chromatic_amplitudes(term, key):
    pulsars = rich_pulsars(4, n_epochs=80, channels=8)
    expected = correlate(pulsars, chrom_convention="enterprise")
    assert same(correlate(pulsars, dm_convention=None), expected)
    written = edited(pulsars[:2], lambda k, v: (k, v - TEMPONEST if k.endswith(key) else v))
    written = [replace(pulsar, origin=f"other/{pulsar.name}") for pulsar in written]
    with pytest.warns(pp.PtapowerWarning, match=f"of P01, P02 are read as with {term}_convention='tempo"):
        assert same(correlate([*written, *pulsars[2:]], dm_convention=None), expected, 1e-3)
    assert same(correlate(written, **{f"{term}_convention": "temponest"}), correlate(pulsars[:2]), 1e-3)


def with_equad(kind, label, folder, names, efac=2.0):
    """Return pulsars whose EQUAD is in one convention, under a key with any label."""
    array = pp.fibonacci_array(6)
    rms = 100 * (efac * np.sqrt(2) if kind == "t2" else np.sqrt(efac**2 + 1))
    pulsars = pp.simulate_residuals(array, rng=0, rms_ns=rms, cadence_days=7, frequencies=5)
    keys = {"simulated_efac": efac, f"simulated_log10_{label}equad": -7}
    return [
        replace(
            p,
            errors=1e-7,
            origin=f"{folder}/{p.name}",
            noise_model=p.noise_model | {f"{p.name}_{k}": v for k, v in keys.items()},
        )
        for p in pulsars
        if p.name in names
    ]


@pytest.mark.parametrize(("kind", "label"), [("tn", "t2"), ("t2", "tn"), ("tn", "")])
def test_the_data_settle_the_convention_of_equads(kind, label):
    right, wrong = (with_equad(kind, each, "a", ["P01", "P02"]) for each in (kind, label))
    other = with_equad("t2", "t2", "b", ["P03", "P04"])
    expected = correlate(right + other)
    with pytest.warns(
        pp.PtapowerWarning, match=f"EQUADs of P01, P02 are read as with equad_convention='{kind}'"
    ):
        assert same(correlate(wrong + other), expected)
    assert same(correlate(wrong, equad_convention=kind), correlate(right))


def test_a_pulsar_that_cannot_tell_follows_the_others_of_its_folder():
    clear = with_equad("tn", "t2", "a", ["P01", "P02"])
    for folder, named in [("a", "P01, P02, P03 are"), ("b", "P01, P02 are")]:
        with pytest.warns(pp.PtapowerWarning, match=f"EQUADs of {named}"):
            correlate(clear + with_equad("tn", "t2", folder, ["P03"], efac=1.02))


def test_the_ecorr_of_a_backend_with_one_toa_in_each_epoch():
    first, second = pp.simulate_residuals(pp.fibonacci_array(2), rng=0, rms_ns=500, frequencies=5)
    expected = correlate([first, second])
    needed = {"P01_simulated_log10_ecorr": np.log10(4e-7)}
    assert same(correlate([replace(first, errors=3e-7), second], noise_model=needed), expected)
    with pytest.warns(pp.PtapowerWarning, match="ECORR of P01 is not used"):
        assert same(correlate([first, second], noise_model={"P01_simulated_log10_ecorr": -5}), expected)


def test_of_two_copies_the_more_informative_is_kept_with_its_own_noise(rich, rich_summary):
    def copy(pulsar, folder):
        return replace(pulsar, origin=f"/data/{folder}/{pulsar.name}.feather")

    # The other array's copy is noisier, and ends later.
    (worse,) = pp.simulate_residuals(rich_summary.array, rng=0, span_years=6, rms_ns=3000)[1:2]
    worse, ours = copy(replace(worse, noise_model={}), "theirs"), [copy(p, "ours") for p in rich]
    theirs = {"P02_simulated_efac": 1, "P02_red_noise_log10_A": -12, "P02_red_noise_gamma": 1}
    with pytest.warns(pp.PtapowerWarning, match=r"more informative copy is kept \(from ours: P02\)"):
        summary = correlate([*ours, worse], noise_model=theirs)
    assert summary.span_years == rich_summary.span_years and same(summary, rich_summary)


def test_excluded_pulsars_are_as_if_absent(rich):
    unusable = {"P03_sw_gp_log10_A": -6}
    assert same(correlate(rich, exclude=["p03"], noise_model=unusable), correlate([*rich[:2], rich[3]]))


@pytest.mark.parametrize(
    "key",
    [
        "P02_sw_gp_log10_A",
        "n_earth",
        "clock_log10_A",
        "P02_lowband_log10_tnequad",
        "P02_band_noise_low_log10_A",
        "P02_basis_ecorr_40CM_log10_ecorr",
    ],
)
def test_a_term_that_is_not_modelled_is_refused_with_the_route_that_works(key, rich, rich_summary):
    with pytest.raises(
        pp.InputError, match=f"modelled here: {key}.*summary_from_enterprise.*unknown_terms='ign"
    ):
        correlate(rich, noise_model={key: -6})
    with pytest.warns(pp.PtapowerWarning, match=f"left out: {key}"):
        summary = correlate(rich, noise_model={key: -6}, unknown_terms="ignore")
    assert same(summary, rich_summary) and key in summary.notices[0]


@pytest.mark.parametrize(
    ("model", "notice"),
    [
        ({"P01_": 10, "P02_": None}, "describe no noise, and are not used: P01_$"),
        ({"P01_chrom_components": 10, "P02_chrom_components": None}, "not used: P01_chrom_components$"),
        ({"P01_Lwide_efac": 2}, "no TOA has the backend.*P01_Lwide_efac"),
        ({"P1_efac": 2}, "keys of P1 are not used"),
    ],
)
def test_idle_keys_get_a_notice(model, notice):
    pulsars = rich_pulsars(2, chromatic=False)
    with pytest.warns(pp.PtapowerWarning, match=notice):
        summary = correlate(pulsars, noise_model=model)
    assert same(summary, correlate(pulsars)) and not summary.notices


def test_keys_under_a_shorter_name_are_used():
    array = pp.PulsarArray.from_radec([258.4, 7.6], [7.8, 4.9], ["J1713+0747", "J0030+0451"])
    first, second = pp.simulate_residuals(array, rng=0, frequencies=5)
    keys = {"J1713+07_efac": 2, "J1713+0747ao_efac": 9, "J1909-3744_efac": 9}
    with pytest.warns(pp.PtapowerWarning, match=r"matched by position: J1713\+07 as J1713\+0747$"):
        summary = correlate([replace(first, errors=first.errors / 2), second], noise_model=keys)
    assert same(summary, correlate([first, second]))


def test_copies_under_names_that_only_their_position_joins():
    array = pp.PulsarArray.from_radec([195.015, 7.6], [12.682, 4.9], ["J1300+1240", "J0030+0451"])
    first, second = pp.simulate_residuals(array, rng=0, frequencies=5)
    worse = replace(first, name="B1257+12", errors=9 * first.errors)
    with pytest.warns(pp.PtapowerWarning) as notices:
        summary = correlate([worse, first, second])
    assert "copy is kept (copy 2: J1300+1240)" in str(notices[-1].message)
    assert same(summary, correlate([first, second]))


def test_copies_under_tagged_names_of_which_one_is_in_b1950():
    here = SkyCoord(284.4016, 9.7214, unit="deg")
    array = pp.PulsarArray.from_radec([here.ra.deg, 7.6], [here.dec.deg, 4.9], ["J1857+0943_epta", "x"])
    first, second = pp.simulate_residuals(array, rng=0, frequencies=5)
    stored = here.transform_to(FK5(equinox="B1950")).cartesian.xyz.value
    with pytest.warns(pp.PtapowerWarning, match=r"B1855\+09_ng is in B1950 coordinates.* moved by 0.59°"):
        worse = replace(first, name="B1855+09_ng", direction=stored, errors=9 * first.errors, noise_model={})
    np.testing.assert_allclose(worse.direction, first.direction, atol=1e-5)
    with pytest.warns(pp.PtapowerWarning) as notices:
        assert same(correlate([worse, first, second]), correlate([first, second]))
    assert "copy is kept (copy 2: J1857+0943_epta)" in str(notices[-1].message)
    nearby = replace(worse, direction=first.direction + np.array([0, 0, 0.01]))
    with pytest.raises(pp.InputError, match="at one position, or nearly"):
        correlate([nearby, first, second])


def test_files_may_disagree_on_a_common_amplitude_that_is_fitted(rich):
    other = replace(rich[1], noise_model=rich[1].noise_model | {"gw_log10_A": -15})
    assert same(correlate([rich[0], other], red_noise="fit"), correlate(rich[:2], red_noise="fit"))


def test_backends_without_values():
    first, second = pp.simulate_residuals(pp.fibonacci_array(2), rng=0, frequencies=5)
    expected = correlate([first, second])
    mixed = replace(first, backends=np.where(np.arange(len(first.toas)) % 2, "new", "simulated"))
    with pytest.raises(pp.InputError, match=r"backends P01 new.*missing_backends=.nominal"):
        correlate([mixed, second])
    with pytest.warns(pp.PtapowerWarning, match="P01 new, so they have EFAC 1"):
        assert same(correlate([mixed, second], missing_backends="nominal"), expected)
    with pytest.warns(pp.PtapowerWarning, match="no white-noise values for P01, so EFAC is 1"):
        assert same(correlate([replace(mixed, noise_model={}), second]), expected)
    halved = replace(mixed, errors=mixed.errors / 2, noise_model={"P01_efac": 2})
    assert same(correlate([halved, second]), expected)


def test_nominal_errors_that_fit_poorly_are_used_only_on_request():
    first, second = pp.simulate_residuals(pp.fibonacci_array(2), rng=0, frequencies=5)
    pulsars = [replace(first, errors=first.errors / 2, noise_model={}), second]
    with (
        pytest.warns(pp.PtapowerWarning),
        pytest.raises(pp.InputError, match=r"P01 \([34]\..*missing_backends"),
    ):
        correlate(pulsars)
    with pytest.warns(pp.PtapowerWarning, match="poor fit"):
        correlate(pulsars, missing_backends="nominal")


def test_the_notices_of_a_summary_follow_its_pulsars():
    array = pp.PulsarArray.from_radec(
        [258.4, 7.6, 100], [7.8, 4.9, 0], ["J1713+0747", "J0030+0451", "J1909-3744"]
    )
    with pytest.warns(pp.PtapowerWarning, match="far from the position in the name.*J1909"):
        summary = correlate(pp.simulate_residuals(array, rng=0, frequencies=5))
    assert summary.notices == summary.provenance["notices"] and not summary.without("J1909-3744").notices


def test_goodness_of_fit_follows_chi_squared_and_names_a_poor_fit():
    pulsars = rich_pulsars(60, n_epochs=20)
    summary = correlate(pulsars)
    assert stats.kstest(stats.chi2.sf(summary.chi2, summary.dof), "uniform").pvalue > 0.01
    first, second = pp.simulate_residuals(pp.fibonacci_array(2), rng=0, cadence_days=2)
    with pytest.warns(pp.PtapowerWarning) as notices:
        pp.correlate([replace(first, errors=first.errors / 2), second], red_noise="separate")
    assert "poor fit: χ²/dof is far from 1 for P01 (" in str(notices[0].message)
    wave = 7e-8 * np.sin(24 * np.pi * first.toas / (15 * YEAR))
    with pytest.warns(pp.PtapowerWarning, match="poor fit at the common process's frequencies.* P01"):
        pp.correlate([replace(first, residuals=first.residuals + wave), second], red_noise="separate")


def test_memory_grows_no_faster_than_the_toas():
    peaks = []
    for cadence in (10, 1):
        pulsars = pp.simulate_residuals(pp.fibonacci_array(2), rng=0, cadence_days=cadence)
        tracemalloc.start()
        pp.correlate(pulsars, noise_model={"P01_simulated_log10_ecorr": -8}, red_noise="separate")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 10 * peaks[0]


def some_toas(p, rows):
    columns = ("toas", "residuals", "errors", "design_matrix", "radio_frequencies", "backends")
    return replace(p, **{name: getattr(p, name)[rows] for name in columns})


BAD = {
    "at least two pulsars, not 1": lambda a, b: correlate([a]),
    "cannot exclude P07: the data have only P01, P02": lambda a, b: correlate([a, b], exclude=["P07"]),
    "needs a common amplitude": lambda a, b: correlate([a, b], red_noise="separate", gamma=3),
    "P01_rn_gamma and P01_gamma are one term": lambda a, b: correlate(
        [a, b], noise_model={"P01_rn_gamma": 1, "P01_gamma": 2}
    ),
    "P01_L_wide_log10_equad stands beside other EQUADs": lambda a, b: correlate(
        [a, b], noise_model={"P01_L_wide_log10_equad": -7}
    ),
    "not modelled here: P01_sw_n": lambda a, b: correlate([a, b], noise_model=[{"P01_sw_n": 1}, {"P01": 9}]),
    "has only P01_dmexp_t0": lambda a, b: correlate([a, b], noise_model={"P01_dmexp_t0": 55000}),
    "uncertainty of 1e-300 s": lambda a, b: correlate([replace(a, errors=[1e-300, *a.errors[1:]]), b]),
    "median TOA uncertainty of .*e-12": lambda a, b: correlate(
        [replace(a, errors=a.errors / 86400, residuals=a.residuals / 86400), b]
    ),
    "TOAs of P01 repeat others": lambda a, b: correlate([some_toas(a, np.arange(len(a.toas)).repeat(2)), b]),
    "fits above 1e-11": lambda a, b: correlate(
        pp.simulate_residuals(pp.fibonacci_array(3), rng=0, log10_amplitude=-10, frequencies=5),
        red_noise="fit",
    ),
    "at one position": lambda a, b: correlate([a, replace(b, direction=a.direction)]),
    "P01 has too few TOAs": lambda a, b: correlate([some_toas(a, [0, 30, 60, -1]), b]),
    "P01: residuals contains NaN at index": lambda a, b: replace(a, residuals=a.residuals * np.nan),
    "P01: errors must be positive": lambda a, b: replace(a, errors=0),
    "P01: design_matrix has shape": lambda a, b: replace(a, design_matrix=a.design_matrix.T),
    "MJDs, give them in seconds": lambda a, b: correlate([replace(a, toas=a.toas / 86400), b]),
    "uncertainty of .*in seconds": lambda a, b: correlate([replace(a, errors=a.errors * 1e6), b]),
    "from one origin": lambda a, b: correlate([replace(a, toas=a.toas - a.toas.min()), b]),
    "radio frequencies must be positive": lambda a, b: correlate([replace(a, radio_frequencies=0), b]),
    "has only P01_red_noise_log10_A": lambda a, b: correlate([a, b], noise_model={"P01_rn_gamma": None}),
    "P01_L_wide_efac must be": lambda a, b: correlate([a, b], noise_model={"P01_L_wide_efac": np.nan}),
    "log10_amplitude must be": lambda a, b: correlate([a, b], log10_amplitude=2e-15),
    "above the limit of 500": lambda a, b: correlate([a, b], frequencies=10**6),
    "different values of gw_log10_A": lambda a, b: correlate(
        [a, replace(b, noise_model=b.noise_model | {"gw_log10_A": -15})]
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(message, rich):
    with pytest.raises(pp.InputError, match=message):
        BAD[message](*rich[:2])
