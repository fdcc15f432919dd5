"""Appendix C's estimator by the literal route, which forms the Fisher matrix. The main array's is stored."""

from typing import NamedTuple

import numpy as np

import ptapower as pp

from ..evidence import MAIN, Floats
from ..stored import PAPER, read_stored, rounded, write_stored
from ..truncations import is_main

MAX_CONDITION = 1e17


class Literal(NamedTuple):
    """The modes kept, and the statistics for C_ℓ = 1 up to the truncation, with no noise."""

    rank: int
    fractional_bias: Floats
    std: Floats


def literal_route(response: pp.Response, l_rec: int) -> Literal:
    """Return the statistics at κ = 1e17: stored for the paper's settings, and otherwise computed."""
    stored = read_stored("round_off")
    if is_main(response.array) and l_rec == stored["l_rec"]:
        return Literal(stored["rank"], np.array(stored["fractional_bias"]), np.array(stored["std"]))
    return computed(response, l_rec)


def computed(response: pp.Response, l_rec: int) -> Literal:
    """Compute the statistics. The round-off that they show differs between computers."""
    estimator = pp.standard_estimator(response, l_rec, max_condition=MAX_CONDITION, route="fisher")
    expected = estimator.predict(response, np.ones(l_rec + 1))
    return Literal(estimator.rank, expected.fractional_bias, expected.std)


def main() -> None:
    """Compute the main array's, and store them."""
    l_rec = PAPER["arrays"][MAIN]["l_res"]
    result = computed(pp.harmonic_response(pp.named_array(MAIN), l_rec), l_rec)
    curves = {key: rounded(getattr(result, key), 6) for key in ("fractional_bias", "std")}
    write_stored("round_off", {"l_rec": l_rec, "rank": result.rank, **curves})


if __name__ == "__main__":
    main()
