"""Two results for the paper's main array that are stored: one is slow, and the other is round-off."""

from typing import NamedTuple

import numpy as np

import ptapower as pp

from ..configurations import MAIN, is_main
from ..evidence import Floats
from ..stored import PAPER, read_stored, rounded, write_stored


def grids() -> dict[int | None, int]:
    """Return ℓ_res on a finer HEALPix grid, by its nside, and for the exact response, under None."""
    return {row["nside"]: row["l_res"] for row in read_stored("grids")["scans"]}


class Literal(NamedTuple):
    """The modes kept, and the statistics for C_ℓ = 1 up to the truncation, with no noise."""

    rank: int
    fractional_bias: Floats
    std: Floats


def literal_route(response: pp.Response, l_rec: int) -> Literal:
    """Return appendix C's statistics at κ = 1e17, by the route that forms the Fisher matrix.

    Their round-off differs between computers, so those for the paper's settings are stored.
    """
    stored = read_stored("round_off")
    if is_main(response.array) and l_rec == stored["l_rec"]:
        return Literal(stored["rank"], np.array(stored["fractional_bias"]), np.array(stored["std"]))
    return _computed(response, l_rec)


def _computed(response: pp.Response, l_rec: int) -> Literal:
    estimator = pp.standard_estimator(response, l_rec, max_condition=1e17, route="fisher")
    expected = estimator.predict(response, np.ones(l_rec + 1))
    return Literal(estimator.rank, expected.fractional_bias, expected.std)


def main() -> None:
    """Write both files."""
    array, l_rec = pp.named_array(MAIN), PAPER["arrays"][MAIN]["l_res"]
    scans = [{"nside": nside, "l_res": pp.resolution_scan(array, nside=nside).l_res} for nside in (64, None)]
    write_stored("grids", {"array": MAIN, "scans": scans}, command="store paper")
    result = _computed(pp.harmonic_response(array, l_rec), l_rec)
    curves = {key: rounded(getattr(result, key), 6) for key in ("fractional_bias", "std")}
    write_stored("round_off", {"l_rec": l_rec, "rank": result.rank, **curves}, command="store paper")


if __name__ == "__main__":
    main()
