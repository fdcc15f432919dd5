"""The search for a binary, on simulated residuals: its false alarms, its detections, and its coverage.

Each set has its own array, noise and binary. The fit is told neither the red noise nor the background.
"""

from math import isqrt
from typing import Any

import numpy as np
from ducc0.healpix import Healpix_Base

import ptapower as pp
from ptapower._shared.sphere import direction
from ptapower._shared.threads import progress_bar
from ptapower.analysis.search.binary import BinarySearch, search_binary
from ptapower.analysis.timing.power_law import YEAR

from ..stored import rounded, write_stored
from .campaign import FREQUENCIES, NOISE, PULSARS, SPAN_YEARS, fitted, random_array

#: The range of log10 h₀ of each kind of binary.
STRAINS = {"faint": (-14.7, -13.7), "loud": (-13.7, -12.7)}
#: The number of sets of each kind, at each level of noise. The last two take the background's place.
SETS = {"none": 130, "faint": 100, "loud": 50, "broadband source": 30, "clock error": 20}


def random_binary(log10_h0: float, rng: np.random.Generator) -> pp.Binary:
    """Return a binary of any place and orientation, at any frequency that the search covers."""
    return pp.Binary(
        ra_deg=rng.uniform(0, 360),
        dec_deg=np.degrees(np.arcsin(rng.uniform(-1, 1))),
        frequency=rng.uniform(1, FREQUENCIES) / (SPAN_YEARS * YEAR),
        log10_h0=log10_h0,
        inclination=np.arccos(rng.uniform(-1, 1)),
        polarization=rng.uniform(0, np.pi),
        phase=rng.uniform(0, 2 * np.pi),
    )


def simulated(noise: str, kind: str, seed: int) -> tuple[pp.Summary, pp.Binary]:
    """Return the summary of one set, and a binary.

    The residuals hold that binary only if `kind` is one of `STRAINS`. A broadband source is at its place.
    """
    rng = np.random.default_rng([list(NOISE).index(noise), list(SETS).index(kind), seed])
    array = random_array(rng)
    binary = random_binary(rng.uniform(*STRAINS.get(kind, STRAINS["faint"])), rng)
    overlaps = {
        "broadband source": pp.source_overlap(array, binary.ra_deg, binary.dec_deg),
        "clock error": np.ones((PULSARS, PULSARS)),
    }
    binaries = [binary] if kind in STRAINS else []
    return fitted(array, noise, rng, overlap=overlaps.get(kind), binaries=binaries), binary


def outcome(noise: str, kind: str, seed: int) -> dict[str, Any]:
    """Return what the search says of one set, and whether it is right."""
    summary, binary = simulated(noise, kind, seed)
    found = search_binary(summary)
    result = {
        "log10_bayes_factor": rounded(found.log10_bayes_factor, 3),
        "error_named": summary.finding == "clock or ephemeris error",
    }
    if kind not in STRAINS:
        return result
    place, h0 = direction(binary.ra_deg, binary.dec_deg), 10**binary.log10_h0
    pixel = Healpix_Base(isqrt(len(found.sky_map) // 12), "RING").vec2pix(place)
    return result | {
        "h0": rounded(h0, 3),
        "area": rounded(found.area_90_deg2, 3),
        "in_region": bool(found.region_90[pixel]),
        "frequency_held": found.frequency_interval[0] <= binary.frequency <= found.frequency_interval[1],
        "h0_held": found.h0_interval[0] <= h0 <= found.h0_interval[1],
        "sky_limit": _limit_at(found, binary),
        "directed_limit": _limit_at(search_binary(summary, direction=place), binary),
    }


def _limit_at(found: BinarySearch, binary: pp.Binary) -> Any:
    """Return the limit at the binary's frequency, or None if there is none."""
    limit = np.interp(binary.frequency, found.limit_frequencies, found.limits)
    return None if np.isnan(limit) else rounded(limit, 3)


def main() -> None:
    """Write the file, which has for each noise and kind a list of every quantity."""
    stored: dict[str, Any] = {noise: {} for noise in NOISE}
    with progress_bar("Binaries", True, total=len(NOISE) * sum(SETS.values()), unit="set") as bar:
        for noise in NOISE:
            for kind, count in SETS.items():
                rows = []
                for seed in range(count):
                    rows.append(outcome(noise, kind, seed))
                    bar.update()
                stored[noise][kind] = {key: [row[key] for row in rows] for key in rows[0]}
                write_stored("binary", stored)


if __name__ == "__main__":
    main()
