"""From residuals to a summary: the algebra, the noise dictionaries, and the goodness of fit."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from rich_residuals import YEAR, dense_statistics, rich_pulsars
from scipy import stats

import ptapower as pp
from ptapower.analysis import likelihood

TEMPONEST = np.log10(0.023035)


def correlate(pulsars, **options):
    return pp.correlate(pulsars, **{"frequencies": 5, "dm_convention": "enterprise"} | options)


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
    assert correlate(rich, noise_model={"gw_log10_A": -14.1}).log10_amplitude == -14.1
    assert correlate(rich, noise_model={"gw_log10_A": -14.1}, log10_amplitude=-13.9).log10_amplitude == -13.9


def test_an_amplitude_that_was_fitted_with_another_index_gets_a_notice(rich):
    with pytest.warns(pp.PtapowerWarning, match="goes with γ = 4.33, but is used with γ = 4"):
        assert correlate(rich, gamma=4).gamma == 4


def test_other_spellings_of_pulsars_and_terms(rich, rich_summary):
    epta = edited(rich, lambda k, v: (k.replace("red_noise", "rn").replace("P01", "J1857+0943"), v))
    assert same(correlate([replace(epta[0], name="B1855+09"), *epta[1:]]), rich_summary)
    counted = correlate(rich, noise_model={f"{p.name}_red_components": 3 for p in rich})
    assert same(counted, correlate(rich, red_frequencies=3)) and not same(counted, rich_summary)


def test_a_negative_index_is_flipped_with_a_notice(rich, rich_summary):
    negative = edited(rich, lambda k, v: (k, -v if k.endswith("red_noise_gamma") else v))
    with pytest.warns(pp.PtapowerWarning, match='negative: P01_red_noise_gamma.*negative_gamma="flip"'):
        assert same(correlate(negative), rich_summary)
    assert same(correlate(negative, negative_gamma="flip"), rich_summary)
    assert not same(correlate(negative, negative_gamma="keep"), rich_summary, 1e-2)


@pytest.mark.parametrize("convention", ["enterprise", "temponest"])
def test_the_data_settle_the_convention_of_dm_amplitudes(convention):
    pulsars = rich_pulsars(4, n_epochs=80, channels=8)
    shift = TEMPONEST * (convention == "temponest")
    written = edited(pulsars, lambda k, v: (k, v - shift if k.endswith("dm_gp_log10_A") else v))
    with pytest.warns(pp.PtapowerWarning, match=f'dm_convention="{convention}" to confirm'):
        summary = correlate(written, dm_convention=None)
    assert same(summary, correlate(pulsars), 1e-3)
    assert summary.provenance["options"]["dm_convention"] == convention


def test_dm_noise_too_weak_to_settle_it_is_refused():
    pulsars = rich_pulsars(2, chromatic=False)
    faint = {"P01_dm_gp_log10_A": -17, "P01_dm_gp_gamma": 2, "P01_dm_gp_components": 5}
    with pytest.raises(pp.InputError, match=r"DM amplitudes of P01.*cannot tell.*dm_convention="):
        correlate(pulsars, noise_model=faint, dm_convention=None)


@pytest.mark.parametrize("kind", ["t2", "tn"])
def test_a_bare_equad_needs_its_convention(kind, rich, rich_summary):
    bare = edited(rich, lambda k, v: (k.replace(f"{kind}equad", "equad"), v))
    with pytest.raises(pp.InputError, match=r"two ways: P01_L_wide_log10_equad.*equad_convention="):
        correlate(bare)
    assert same(correlate(bare, equad_convention=kind), rich_summary)


def test_red_noise_that_holds_the_background_is_not_counted_twice():
    pulsars = pp.simulate_residuals(pp.fibonacci_array(4), rng=0, frequencies=5, log10_amplitude=-14)
    alone = {f"P01_red_noise_{key}": value for key, value in {"log10_A": -14, "gamma": 13 / 3}.items()}
    options = {"noise_model": alone, "red_frequencies": 5}
    with pytest.warns(pp.PtapowerWarning, match='red noise of P01.*counted twice.*red_noise="total"'):
        twice = correlate(pulsars, **options)
    assert same(correlate(pulsars, red_noise="total", **options), correlate(pulsars))
    assert same(correlate(pulsars, red_noise="separate", **options), twice)
    assert not same(twice, correlate(pulsars), 0.1)


@pytest.mark.parametrize("key", ["P02_expd_1_log10_Amp", "P02_sw_gp_log10_A", "n_earth", "gw_crn_log10_A"])
def test_a_term_that_is_not_modelled_is_never_dropped_in_silence(key, rich, rich_summary):
    with pytest.raises(pp.InputError, match=f'not modelled here: {key}.*unknown_terms="ignore"'):
        correlate(rich, noise_model={key: -6})
    with pytest.warns(pp.PtapowerWarning, match=f"left out: {key}"):
        assert same(correlate(rich, noise_model={key: -6}, unknown_terms="ignore"), rich_summary)


@pytest.mark.parametrize(
    ("model", "notice"),
    [
        ({"P01_": 10, "P02_": None}, "name a pulsar but no term, and are not used: P01_$"),
        ({"P01_chrom_components": 10, "P02_chrom_components": None}, "left out: P01_chrom_components$"),
        ({"P01_Lwide_log10_ecorr": -6}, "no TOA has the backend.*P01_Lwide_log10_ecorr"),
    ],
)
def test_idle_keys_get_a_notice(model, notice):
    pulsars = rich_pulsars(2, chromatic=False)
    with pytest.warns(pp.PtapowerWarning, match=notice):
        assert same(correlate(pulsars, noise_model=model), correlate(pulsars))


def test_keys_under_a_nearly_right_name_get_a_notice():
    pulsars = pp.simulate_residuals(pp.PulsarArray(np.eye(2, 3), ["J1713+0747", "J0030+0451"]), rng=0)
    with pytest.warns(pp.PtapowerWarning, match=r"keys of J1713\+07 are not used"):
        pp.correlate(pulsars, noise_model={"J1713+07_efac": 9, "J1909-3744_efac": 9})


def test_backends_without_values():
    first, second = pp.simulate_residuals(pp.fibonacci_array(2), rng=0, frequencies=5)
    expected = correlate([first, second])
    mixed = replace(first, backends=np.where(np.arange(len(first.toas)) % 2, "new", "simulated"))
    with pytest.raises(pp.InputError, match=r'backends P01 new.*missing_backends="nominal"'):
        correlate([mixed, second])
    with pytest.warns(pp.PtapowerWarning, match="P01 new, so they have EFAC 1"):
        assert same(correlate([mixed, second], missing_backends="nominal"), expected)
    with pytest.warns(pp.PtapowerWarning, match="no white-noise values for P01, so EFAC is 1"):
        assert same(correlate([replace(mixed, noise_model={}), second]), expected)
    halved = replace(mixed, errors=mixed.errors / 2, noise_model={"P01_efac": 2})
    assert same(correlate([halved, second]), expected)


def test_the_amplitude_is_fitted_if_nothing_gives_it():
    pulsars = pp.simulate_residuals(pp.fibonacci_array(25), rng=0, log10_amplitude=-14.3, cadence_days=60)
    summary = pp.correlate(edited(pulsars, lambda k, v: (k, None if k.startswith("gw") else v)))
    assert summary.provenance["amplitude_from"] == "fitted"
    assert summary.log10_amplitude == pytest.approx(-14.3, abs=0.06)
    with pytest.warns(pp.PtapowerWarning, match="do not need a common process"):
        pp.correlate(pp.simulate_residuals(pp.fibonacci_array(5), rng=0, log10_amplitude=None))


def test_goodness_of_fit_follows_chi_squared_and_names_a_poor_fit():
    pulsars = rich_pulsars(60, n_epochs=20)
    summary = correlate(pulsars)
    assert stats.kstest(stats.chi2.sf(summary.chi2, summary.dof), "uniform").pvalue > 0.01
    first, second = pp.simulate_residuals(pp.fibonacci_array(2), rng=0, cadence_days=2)
    with pytest.warns(pp.PtapowerWarning) as notices:
        pp.correlate([replace(first, errors=first.errors / 2), second])
    assert "poor fit: χ²/dof is far from 1 for P01 (" in str(notices[0].message)
    wave = 7e-8 * np.sin(24 * np.pi * first.toas / (15 * YEAR))
    with pytest.warns(pp.PtapowerWarning, match="poor fit at the common process's frequencies.* P01"):
        pp.correlate([replace(first, residuals=first.residuals + wave), second])


def test_memory_grows_no_faster_than_the_toas():
    peaks = []
    for cadence in (2, 0.2):
        pulsars = pp.simulate_residuals(pp.fibonacci_array(2), rng=0, cadence_days=cadence)
        tracemalloc.start()
        pp.correlate(pulsars, noise_model={"P01_simulated_log10_ecorr": -7})
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 10 * peaks[0]


def first_toas(p, count):
    columns = ("toas", "residuals", "errors", "design_matrix", "radio_frequencies", "backends")
    return replace(p, **{name: getattr(p, name)[:count] for name in columns})


BAD = {
    "at least two pulsars, not 1": lambda a, b: correlate([a]),
    "P01 is given twice": lambda a, b: correlate([a, b, a]),
    "twice, once as B1855": lambda a, b: correlate(
        [replace(a, name="B1855+09"), replace(b, name="J1857+0943")]
    ),
    "at one position": lambda a, b: correlate([a, replace(b, direction=a.direction)]),
    "P01 has too few TOAs": lambda a, b: correlate([first_toas(a, 5), b]),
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
