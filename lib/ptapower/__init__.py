"""Leakage-free angular power spectra for pulsar timing arrays.

The names here, in `ptapower.plot` and in `ptapower.report` are the public interface. Other modules may move.
"""

from ._ensemble import Ensemble, read_ensemble, run_ensemble
from ._merge import merge_arrays
from ._readers import read_array, read_null_draws, read_pairs, read_pulsar_noise
from .arrays import PulsarArray, fibonacci_array, reflected_array, uniform_array
from .assessment import Assessment, assess_array
from .catalog import PAPER_ARRAYS, REAL_ARRAYS, named_array
from .conventions import from_enterprise, to_enterprise
from .errors import DegenerateBandsError, InputError, PtapowerWarning, TooLargeError, WorkerError
from .estimators import debiased_estimator, standard_estimator
from .fisher import (
    Eigenmodes,
    dense_fisher,
    eigenmodes,
    fisher_matrix,
    mode_coupling,
    mode_suppression,
    pixel_eigenmodes,
)
from .leakage import Leakage, effective_multipole, leakage_scan, safe_multipole
from .maps import SkyMap, clean_map, dirty_map, resolution_matrix
from .measurement import measure_spectrum
from .optimal import multipole_bands, optimal_estimator
from .pair_data import PairData
from .pulsar_noise import pair_covariance, simulate_pulsar_correlations
from .quadratic import Estimator, Prediction
from .resolution import ResolutionScan, counting_multipole, mode_matches, neighbour_multipole, resolution_scan
from .response import Response, harmonic_response, hellings_downs, response_maps
from .simulate import point_source_correlations, simulate_correlations, simulate_sky
from .spectrum import Amplitude, Spectrum, fit_amplitude, fit_spectrum

__all__ = [
    "PAPER_ARRAYS",
    "REAL_ARRAYS",
    "Amplitude",
    "Assessment",
    "DegenerateBandsError",
    "Eigenmodes",
    "Ensemble",
    "Estimator",
    "InputError",
    "Leakage",
    "PairData",
    "Prediction",
    "PtapowerWarning",
    "PulsarArray",
    "ResolutionScan",
    "Response",
    "SkyMap",
    "Spectrum",
    "TooLargeError",
    "WorkerError",
    "assess_array",
    "clean_map",
    "counting_multipole",
    "debiased_estimator",
    "dense_fisher",
    "dirty_map",
    "effective_multipole",
    "eigenmodes",
    "fibonacci_array",
    "fisher_matrix",
    "fit_amplitude",
    "fit_spectrum",
    "from_enterprise",
    "harmonic_response",
    "hellings_downs",
    "leakage_scan",
    "measure_spectrum",
    "merge_arrays",
    "mode_coupling",
    "mode_matches",
    "mode_suppression",
    "multipole_bands",
    "named_array",
    "neighbour_multipole",
    "optimal_estimator",
    "pair_covariance",
    "pixel_eigenmodes",
    "point_source_correlations",
    "read_array",
    "read_ensemble",
    "read_null_draws",
    "read_pairs",
    "read_pulsar_noise",
    "reflected_array",
    "resolution_matrix",
    "resolution_scan",
    "response_maps",
    "run_ensemble",
    "safe_multipole",
    "simulate_correlations",
    "simulate_pulsar_correlations",
    "simulate_sky",
    "standard_estimator",
    "to_enterprise",
    "uniform_array",
]
