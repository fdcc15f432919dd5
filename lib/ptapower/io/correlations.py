"""The one way in for spectra, maps and reports: a summary, or a table of pairs with its pulsars."""

from collections.abc import Sequence

from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.files import PathLike
from .._shared.notices import notify, option
from ..analysis.spectrum.pairs import PairData
from ..analysis.timing.summary import Summary
from .pairs import read_null_draws, read_pairs
from .positions import read_array
from .residuals import existing, is_residuals_file
from .summaries import is_summary_file, read_summary


def read_correlations(
    path: PathLike,
    *,
    array: Sequence[PathLike] | None = None,
    angle_unit: str | None = None,
    covariance: PathLike | None = None,
    null_draws: PathLike | None = None,
    exclude: Sequence[str] = (),
) -> tuple[Summary | PairData, Floats | None]:
    """Return a summary or a table without the pulsars in `exclude`, and a table's null draws or None."""
    file = existing(path)
    if is_summary_file(file):
        given = {"array": array, "angle_unit": angle_unit, "covariance": covariance, "null_draws": null_draws}
        notify(*(f"{option(name)} has no effect: a summary has its own." for name in given if given[name]))
        return read_summary(file).without(*exclude), None
    if file.is_dir() or is_residuals_file(file):
        raise InputError(f"{file} is not a summary. ptapower correlate makes one from residuals")
    if array is None:
        raise InputError(f"{file} is not a summary. For a table of pairs, give {option('array')} too")
    table = read_pairs(file, read_array(*array, angle_unit=angle_unit), covariance=covariance)
    data = table.without(*exclude)
    return data, None if null_draws is None else read_null_draws(null_draws, data)
