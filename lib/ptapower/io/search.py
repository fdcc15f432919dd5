"""The files of a search: a table of its limits, and its posterior maps."""

from pathlib import Path
from typing import Any

from ..analysis.search.search import SkySearch
from ..words import finding, search as words
from .healpix import map_table, write_fits
from .result_tables import Column, write_table


def write_limits(path: Path, search: SkySearch) -> None:
    """Write a row for each limit on C_ℓ/C_0, beside its prior's, and for each limit on a binary's strain."""
    rows: list[dict[str, Any]] = [
        {"prior": name, **each._asdict(), "l": str(each.l), "moved": words.moved(each)}
        for name, weighed in search.priors.items()
        for each in weighed.limits
    ]
    strains = search.strain_limits
    # A paper has room only for the lowest limit on strain.
    if path.suffix.lower() == ".tex":
        strains = sorted(strains, key=lambda each: each[1])[:1]
    rows += [{"prior": "binary", "frequency": frequency, "limit": limit} for frequency, limit in strains]
    columns = [
        Column("prior", "Prior"),
        Column("l", r"$\ell$"),
        Column("frequency", "$f$", "Hz"),
        Column("limit", r"95\% limit"),
        Column("prior_limit", "Prior alone"),
        Column("moved", "Moved"),
    ]
    caption = (
        "Upper limits on C_ℓ/C_0 for each prior on the sky, beside those of the prior alone, and whether the "
        "data moved them. The flat level is the value that point sources give to every ℓ ≥ 1 on average. "
        f"For a binary {words.strain_place(search)}, the limit is on the strain h₀. "
        f"{finding.priors(search.data, 'limits', of_search=True)}"
    )
    write_table(path, columns, rows, caption)


def write_posterior_maps(path: Path, search: SkySearch) -> None:
    """Write the posterior maps of the source and of the binary, as the extensions SOURCE and BINARY."""
    tables = []
    for name, found in {"SOURCE": search.source, "BINARY": search.binary}.items():
        if found:
            cards = [
                ("LOG10BF", found.log10_bayes_factor, "log10 of the Bayes factor for the source"),
                ("AREA90", found.area_90_deg2, "[deg2] area of the 90% region"),
            ]
            tables.append(map_table(name, {"PROB": found.sky_map}, cards))
    write_fits(path, tables)
