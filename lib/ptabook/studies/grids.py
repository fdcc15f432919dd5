"""ℓ_res of the main array on a finer HEALPix grid, and with none. The scans are slow, so they are stored."""

import ptapower as pp

from ..evidence import MAIN
from ..stored import read_stored, write_stored

_GRIDS = (64, None)


def grids() -> dict[int | None, int]:
    """Return the stored ℓ_res by nside. None stands for the exact response."""
    return {row["nside"]: row["l_res"] for row in read_stored("grids")["scans"]}


def main() -> None:
    """Run the scans, and store them."""
    array = pp.named_array(MAIN)
    scans = [{"nside": nside, "l_res": pp.resolution_scan(array, nside=nside).l_res} for nside in _GRIDS]
    write_stored("grids", {"array": MAIN, "scans": scans})


if __name__ == "__main__":
    main()
