"""The summary file, and a summary's correlations as a table of pairs."""

import csv
import io
import json
from typing import Any

import numpy as np

from .._shared.errors import InputError
from .._shared.files import PathLike, as_path, input_path, together, written_whole
from ..analysis.noise_fit import NoiseFit
from ..analysis.summary import PER_PULSAR, Summary
from ..paper.arrays import PulsarArray
from .residuals import blamed, first_bytes
from .tables import text_cell

FORMAT = 2
_HEADER = "ptapower-summary.json"
_SCALARS = ("log10_amplitude", "gamma", "span_years")
_ARRAYS = ("x", "z", "phi", "frequencies", *PER_PULSAR)
_FIT_SCALARS = ("log10_amplitude", "log10_amplitude_error", "amplitude_given", "log10_bayes_factor")
_FIT_ARRAYS = ("amplitude_draws", "snr_draws", "snr_without")


def is_summary_file(path: PathLike) -> bool:
    """Say whether a file is a summary, even if its end is lost or its members were packed again."""
    file = as_path(path)
    if not first_bytes(file).startswith(b"PK\x03\x04"):
        return False
    with file.open("rb") as stream:
        start = stream.read(64)
        # A zip archive ends with the names of its members.
        stream.seek(max(file.stat().st_size - 2**18, 0))
        return _HEADER.encode() in start + stream.read()


def write_summary(path: PathLike, summary: Summary) -> None:
    """Write a summary to one file, whole or not at all. It has a format version, and holds no pickle."""
    header: dict[str, Any] = {"format": FORMAT, "names": summary.array.names}
    header |= {name: getattr(summary, name) for name in (*_SCALARS, "background_detected")}
    arrays = {"directions": summary.array.directions} | {name: getattr(summary, name) for name in _ARRAYS}
    arrays = {name: values for name, values in arrays.items() if values is not None}
    header |= {"arrays": list(arrays), "provenance": dict(summary.provenance)}
    if fit := summary.noise_fit:
        header["noise_fit"] = {name: getattr(fit, name) for name in _FIT_SCALARS}
        arrays |= {name: getattr(fit, name) for name in _FIT_ARRAYS}
        for a, (root, red) in enumerate(zip(fit.roots, fit.red, strict=True)):
            arrays |= {f"root_{a}": root, f"red_{a}": red}
    members: dict[str, Any] = {
        _HEADER: np.frombuffer(json.dumps(header, indent=1, default=str).encode(), np.uint8),
        **arrays,
    }
    with written_whole(as_path(path)) as stream:
        np.savez_compressed(stream, **members)


def read_summary(path: PathLike) -> Summary:
    """Return the `Summary` in a file from ``ptapower correlate`` or `write_summary`.

    Examples:
        >>> summary = pp.correlate(pp.simulate_residuals(pp.fibonacci_array(4), rng=0))
        >>> pp.write_summary("four-pulsars.summary", summary)
        >>> pp.read_summary("four-pulsars.summary")
        <Summary of 4 pulsars at 14 frequencies>
    """
    file = input_path(path)
    if not file.exists():
        raise InputError(f"{file}: no such file")
    if file.is_file():
        file.open("rb").close()  # to say so, if it may not be read
    if not is_summary_file(file):
        raise InputError(f"{file} is not a summary file. ptapower correlate makes one from residuals")
    with blamed(file, "a summary file"), file.open("rb") as stream, np.load(stream) as archive:
        # The header is a plain member in format 1, and an array of its bytes in format 2.
        header = json.loads(bytes(archive[_HEADER]))
        if header["format"] not in range(1, FORMAT + 1):
            raise InputError(
                f"it has format {header['format']!r}, and this ptapower reads up to {FORMAT}. Upgrade it"
            )
        if damaged := archive.zip.testzip():
            raise ValueError(f"the checksum of {damaged} is wrong")
        fields = {name: archive[name] for name in header["arrays"]}
        fields |= {name: header[name] for name in (*_SCALARS, "provenance")}
        array = PulsarArray(fields.pop("directions"), header["names"])
        if scalars := header.get("noise_fit"):
            roots, red = (
                tuple(archive[f"{name}_{a}"] for a in range(len(array))) for name in ("root", "red")
            )
            fields["noise_fit"] = NoiseFit(
                roots, red, **scalars, **{name: archive[name] for name in _FIT_ARRAYS}
            )
        return Summary(array, **fields)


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
    table, array = as_path(path), summary.array
    text = io.StringIO()
    names = np.array([text_cell(name) for name in array.names])[array.pairs.T]
    numbers = [column.tolist() for column in (np.degrees(array.separations), *summary.correlations(bin))]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([("psr_a", "psr_b", "xi_deg", "rho", "sigma"), *zip(*names, *numbers, strict=True)])
    if covariance is not None and as_path(covariance).resolve() == table.resolve():
        raise InputError(f"the table and the covariance cannot both be written to {table}")
    with together():
        with written_whole(table) as stream:
            stream.write(text.getvalue().encode())
        if covariance is not None:
            with written_whole(as_path(covariance)) as stream:
                np.save(stream, summary.pair_covariance(bin))
