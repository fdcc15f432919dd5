"""The summary file, and a summary's correlations as a table of pairs."""

import csv
import io
import json
from typing import Any

import numpy as np

from .._shared.errors import InputError
from .._shared.files import PathLike, as_path, together, write_whole, written_whole
from ..analysis.timing.evidence import Evidence
from ..analysis.timing.noise_fit import NoiseFit
from ..analysis.timing.summary import PER_PULSAR, Summary
from ..paper.arrays import PulsarArray
from .residuals import blamed, existing, first_bytes
from .tables import text_cell

FORMAT = 3
_HEADER = "ptapower-summary.json"
_SCALARS = ("log10_amplitude", "gamma", "span_years")
_ARRAYS = ("x", "z", "phi", "frequencies", *PER_PULSAR)
_FIT_SCALARS = ("log10_amplitude", "log10_amplitude_error", "amplitude_given", "log10_bayes_factor", "prior")
_FIT_ARRAYS = ("amplitude_draws", "snr_draws", "snr_without")


def is_summary_file(path: PathLike) -> bool:
    """Say whether a file is a zip archive that starts with a summary's header, even if its end is lost."""
    return (start := first_bytes(as_path(path))).startswith(b"PK") and _HEADER.encode() in start


def write_summary(path: PathLike, summary: Summary) -> None:
    """Write a summary to one file, whole or not at all. It has a format version, and holds no pickle."""
    header: dict[str, Any] = {"format": FORMAT, "names": summary.array.names}
    header |= {name: getattr(summary, name) for name in _SCALARS}
    arrays: dict[str, Any] = {"directions": summary.array.directions}
    arrays |= {name: values for name in _ARRAYS if (values := getattr(summary, name)) is not None}
    header |= {"arrays": list(arrays), "provenance": dict(summary.provenance)}
    fit = summary.noise_fit
    if fit:
        header["noise_fit"] = {name: getattr(fit, name) for name in _FIT_SCALARS}
        if fit.evidence:
            header["log10_bayes_factors"] = fit.evidence.log10_bayes_factors
            arrays["amplitude_posterior"] = fit.evidence.posterior
        arrays |= {name: getattr(fit, name) for name in _FIT_ARRAYS}
        for a, (root, red) in enumerate(zip(fit.roots, fit.red, strict=True)):
            arrays |= {f"root_{a}": root, f"red_{a}": red}
    text = np.frombuffer(json.dumps(header, indent=1, default=str).encode(), np.uint8)
    arrays = {_HEADER: text, **arrays}
    with written_whole(as_path(path)) as stream:
        np.savez_compressed(stream, **arrays)


def read_summary(path: PathLike) -> Summary:
    """Return the `Summary` in a file from ``ptapower correlate`` or `write_summary`.

    Examples:
        >>> summary = pp.correlate(pp.simulate_residuals(pp.fibonacci_array(4), rng=0))
        >>> pp.write_summary("four-pulsars.summary", summary)
        >>> pp.read_summary("four-pulsars.summary")
        <Summary of 4 pulsars at 14 frequencies>
    """
    if not is_summary_file(file := existing(path)):
        raise InputError(f"{file} is not a summary file. ptapower correlate makes one from residuals")
    with blamed(file, "a summary file"), file.open("rb") as stream, np.load(stream) as archive:
        # The header is a plain member in format 1, and an array of its bytes from format 2 on.
        header = json.loads(bytes(archive[_HEADER]))
        if header["format"] not in range(1, FORMAT + 1):
            raise InputError(f"it has format {header['format']!r}, later than {FORMAT}. Upgrade ptapower")
        if damaged := archive.zip.testzip():
            raise ValueError(f"the checksum of {damaged} is wrong")
        fields = {name: archive[name] for name in header["arrays"]} | {key: header[key] for key in _SCALARS}
        fields["provenance"] = _provenance(header)
        array = PulsarArray(fields.pop("directions"), header["names"])
        if "noise_fit" in header:
            fields["noise_fit"] = _noise_fit(header, archive)
        return Summary(array, **fields)


def _noise_fit(header: dict[str, Any], archive: Any) -> NoiseFit:
    """Return the fit in a file. Format 2 has no Bayes factors, and `Summary.current` then fits it again."""
    pulsars = range(len(header["names"]))
    roots, red = (tuple(archive[f"{key}_{a}"] for a in pulsars) for key in ("root", "red"))
    fields = header["noise_fit"] | {key: archive[key] for key in _FIT_ARRAYS}
    if "log10_bayes_factors" in header:
        fields["evidence"] = Evidence(header["log10_bayes_factors"], archive["amplitude_posterior"])
    return NoiseFit(roots, red, **fields)


def _provenance(header: dict[str, Any]) -> dict[str, Any]:
    """Return a file's provenance, with the `caveats` that every later result repeats.

    Format 1, and the first files of format 2, have them only among their notices.
    """
    provenance = header["provenance"]
    findings = [str(text).split(". ")[0] for text in provenance.get("notices") or ()]
    caveats = [text for text in findings if "model are left out" in text]
    advice = "so it may hold the background too. Make the summary again"
    caveats += [f"{text}, {advice}" for text in findings if "without a common amplitude" in text]
    return {"caveats": caveats} | provenance if caveats else provenance


def write_pairs(
    path: PathLike, summary: Summary, *, bin: int | None = None, covariance: PathLike | None = None
) -> None:
    """Write a summary's ρ and σ as a CSV table with the columns psr_a, psr_b, xi_deg, rho and sigma.

    Args:
        path: The table.
        summary: The data.
        bin: A frequency bin, counted from 1. The default is all of them together.
        covariance: Where to write the pair covariance too, as ``.npy``, in the order of the rows.
    """
    if covariance is not None and as_path(covariance).resolve() == as_path(path).resolve():
        raise InputError(f"the table and the covariance cannot both be written to {path}")
    array, text = summary.array, io.StringIO()
    names = np.array([text_cell(name) for name in array.names])[array.pairs.T]
    numbers = [column.tolist() for column in (np.degrees(array.separations), *summary.correlations(bin))]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([("psr_a", "psr_b", "xi_deg", "rho", "sigma"), *zip(*names, *numbers, strict=True)])
    with together():
        write_whole({as_path(path): text.getvalue()})
        if covariance is not None:
            with written_whole(as_path(covariance)) as stream:
                np.save(stream, summary.pair_covariance(bin))
