"""The public names, each of which is imported when it is first used."""

from ._shared.errors import (
    DegenerateBandsError as DegenerateBandsError,
    InputError as InputError,
    PtapowerWarning as PtapowerWarning,
    TooLargeError as TooLargeError,
    WorkerError as WorkerError,
)
from .analysis.search.binary import BinarySearch as BinarySearch
from .analysis.search.place import Located as Located
from .analysis.search.search import SkySearch as SkySearch, search_sky as search_sky
from .analysis.search.skies import Sky as Sky
from .analysis.search.weighing import Limit as Limit, WeighedSkies as WeighedSkies
from .analysis.spectrum.maps import (
    DirectedPower as DirectedPower,
    MeasuredMap as MeasuredMap,
    Peak as Peak,
    from_enterprise as from_enterprise,
    measure_map as measure_map,
    to_enterprise as to_enterprise,
)
from .analysis.spectrum.pairs import PairData as PairData
from .analysis.spectrum.spectrum import Spectrum as Spectrum, measure_spectrum as measure_spectrum
from .analysis.timing.correlate import correlate as correlate
from .analysis.timing.from_enterprise import summary_from_enterprise as summary_from_enterprise
from .analysis.timing.overlap import (
    isotropic_overlap as isotropic_overlap,
    sky_overlap as sky_overlap,
    source_overlap as source_overlap,
)
from .analysis.timing.residuals import Residuals as Residuals
from .analysis.timing.simulate import (
    Binary as Binary,
    inject as inject,
    simulate_residuals as simulate_residuals,
)
from .analysis.timing.sky_likelihood import SkyLikelihood as SkyLikelihood
from .analysis.timing.summary import Summary as Summary
from .arrays.assessment import Assessment as Assessment, assess_array as assess_array
from .arrays.band_powers import (
    Amplitude as Amplitude,
    fit_amplitude as fit_amplitude,
    multipole_bands as multipole_bands,
    optimal_estimator as optimal_estimator,
)
from .arrays.catalogue import (
    PAPER_ARRAYS as PAPER_ARRAYS,
    REAL_ARRAYS as REAL_ARRAYS,
    merge_arrays as merge_arrays,
    named_array as named_array,
)
from .arrays.pair_covariance import (
    pair_covariance as pair_covariance,
    simulate_pulsar_correlations as simulate_pulsar_correlations,
)
from .arrays.truncation import (
    Leakage as Leakage,
    leakage_scan as leakage_scan,
    safe_multipole as safe_multipole,
)
from .ensemble import Ensemble as Ensemble, read_ensemble as read_ensemble, run_ensemble as run_ensemble
from .forecast.forecast import (
    AddedPulsar as AddedPulsar,
    Forecast as Forecast,
    ForecastEpoch as ForecastEpoch,
    forecast_anisotropy as forecast_anisotropy,
    pulsar_value_map as pulsar_value_map,
)
from .forecast.plan import TimingPlan as TimingPlan
from .io.pairs import read_null_draws as read_null_draws, read_pairs as read_pairs
from .io.positions import read_array as read_array
from .io.pulsars import read_pulsar_noise as read_pulsar_noise, read_timing_plan as read_timing_plan
from .io.residuals import (
    correlate_files as correlate_files,
    read_noise_model as read_noise_model,
    read_residuals as read_residuals,
    write_residuals as write_residuals,
)
from .io.results import write_map as write_map
from .io.skies import read_skies as read_skies
from .io.summaries import (
    read_summary as read_summary,
    write_pairs as write_pairs,
    write_summary as write_summary,
)
from .paper.arrays import (
    PulsarArray as PulsarArray,
    counting_multipole as counting_multipole,
    fibonacci_array as fibonacci_array,
    neighbour_multipole as neighbour_multipole,
    reflected_array as reflected_array,
    uniform_array as uniform_array,
)
from .paper.estimators import (
    Estimator as Estimator,
    Prediction as Prediction,
    debiased_estimator as debiased_estimator,
    effective_multipole as effective_multipole,
    standard_estimator as standard_estimator,
)
from .paper.fisher import (
    Eigenmodes as Eigenmodes,
    clean_map as clean_map,
    dense_fisher as dense_fisher,
    dirty_map as dirty_map,
    eigenmodes as eigenmodes,
    fisher_matrix as fisher_matrix,
    mode_coupling as mode_coupling,
    mode_suppression as mode_suppression,
    pixel_eigenmodes as pixel_eigenmodes,
    resolution_matrix as resolution_matrix,
)
from .paper.noise import NoiseCovariance as NoiseCovariance
from .paper.resolution import (
    ResolutionScan as ResolutionScan,
    convergence_curves as convergence_curves,
    mode_matches as mode_matches,
    resolution_scan as resolution_scan,
)
from .paper.response import (
    Response as Response,
    SkyMap as SkyMap,
    harmonic_response as harmonic_response,
    hellings_downs as hellings_downs,
    response_maps as response_maps,
)
from .paper.simulate import (
    point_source_correlations as point_source_correlations,
    simulate_correlations as simulate_correlations,
    simulate_sky as simulate_sky,
)

__version__: str
