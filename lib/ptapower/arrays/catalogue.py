"""The arrays that have names, the paper's and the real ones, and the union of several arrays."""

from collections.abc import Callable, Sequence

import numpy as np

from .._shared import checks
from .._shared.errors import InputError
from ..paper.arrays import PulsarArray, fibonacci_array, reflected_array, uniform_array
from .names import Designation, Pulsar, distinct_pulsars

#: The pulsars of each real array.
MEMBERS: dict[str, str] = {
    # Agazie et al. 2023, arXiv:2306.16213.
    "nanograv-15yr": """
        J0023+0923 J0030+0451 J0340+4130 J0406+3039 J0437-4715 J0509+0856 J0557+1551 J0605+3757 J0610-2100
        J0613-0200 J0636+5128 J0645+5158 J0709+0458 J0740+6620 J0931-1902 J1012+5307 J1012-4235 J1022+1001
        J1024-0719 J1125+7819 J1312+0051 J1453+1902 J1455-3330 J1600-3053 J1614-2230 J1630+3734 J1640+2224
        J1643-1224 J1705-1903 J1713+0747 J1719-1438 J1730-2304 J1738+0333 J1741+1351 J1744-1134 J1745+1017
        J1747-4036 J1751-2857 J1802-2124 J1811-2405 J1832-0836 J1843-1113 J1853+1303 J1857+0943 J1903+0327
        J1909-3744 J1910+1256 J1911+1347 J1918-0642 J1923+2515 J1939+2134 J1944+0907 J1946+3417 J1955+2908
        J2010-1323 J2017+0603 J2033+1734 J2043+1711 J2124-3358 J2145-0750 J2214+3000 J2229+2643 J2234+0611
        J2234+0944 J2302+4442 J2317+1439 J2322+2057
    """,
    # EPTA Collaboration 2023, A&A 678, A48.
    "epta-dr2": """
        J0030+0451 J0613-0200 J0751+1807 J0900-3144 J1012+5307 J1022+1001 J1024-0719 J1455-3330 J1600-3053
        J1640+2224 J1713+0747 J1730-2304 J1738+0333 J1744-1134 J1751-2857 J1801-1417 J1804-2717 J1843-1113
        J1857+0943 J1909-3744 J1910+1256 J1911+1347 J1918-0642 J2124-3358 J2322+2057
    """,
    # Zic et al. 2023, PASA 40, 49.
    "ppta-dr3": """
        J0030+0451 J0125-2327 J0437-4715 J0613-0200 J0614-3329 J0711-6830 J0900-3144 J1017-7156 J1022+1001
        J1024-0719 J1045-4509 J1125-6014 J1446-4701 J1545-4550 J1600-3053 J1603-7202 J1643-1224 J1713+0747
        J1730-2304 J1741+1351 J1744-1134 J1824-2452A J1832-0836 J1857+0943 J1902-5105 J1909-3744 J1933-6211
        J1939+2134 J2124-3358 J2129-5721 J2145-0750 J2241-5236
    """,
    # Miles et al. 2025, arXiv:2412.01148, by way of github.com/MattTMiles/MPTAGW.
    "mpta-4.5yr": """
        J0030+0451 J0101-6422 J0125-2327 J0437-4715 J0610-2100 J0613-0200 J0614-3329 J0636-3044 J0711-6830
        J0900-3144 J0931-1902 J0955-6150 J1012-4235 J1017-7156 J1022+1001 J1024-0719 J1036-8317 J1045-4509
        J1101-6424 J1125-5825 J1125-6014 J1216-6410 J1231-1411 J1327-0755 J1421-4409 J1431-5740 J1435-6100
        J1446-4701 J1455-3330 J1514-4946 J1525-5545 J1543-5149 J1545-4550 J1547-5709 J1600-3053 J1603-7202
        J1614-2230 J1629-6902 J1643-1224 J1652-4838 J1653-2054 J1658-5324 J1708-3506 J1713+0747 J1719-1438
        J1721-2457 J1730-2304 J1732-5049 J1737-0811 J1744-1134 J1747-4036 J1751-2857 J1757-5322 J1801-1417
        J1802-2124 J1804-2717 J1804-2858 J1811-2405 J1825-0319 J1832-0836 J1843-1113 J1843-1448 J1902-5105
        J1903-7051 J1909-3744 J1911-1114 J1918-0642 J1933-6211 J1946-5403 J2010-1323 J2039-3616 J2124-3358
        J2129-5721 J2145-0750 J2150-0326 J2222-0137 J2229+2643 J2234+0944 J2236-5527 J2241-5236 J2317+1439
        J2322+2057 J2322-2650
    """,
}


def _drawn(n_pulsars: int, seed: int = 1234) -> PulsarArray:
    return uniform_array(n_pulsars, rng=np.random.RandomState(seed))


_PAPER: dict[str, Callable[[], PulsarArray]] = {
    "uniform-34": lambda: _drawn(34),
    "uniform-20": lambda: _drawn(20),
    "clustered-20": lambda: reflected_array(_drawn(20)),
    "fibonacci-20": lambda: fibonacci_array(20),
    # A stand-in: 1132 is the first seed for the added pulsars that gives the paper's δ_nn of 6.89°.
    "uniform-40": lambda: PulsarArray(np.vstack([_drawn(20).directions, _drawn(20, seed=1132).directions])),
}
#: The names of the paper's five arrays.
PAPER_ARRAYS: tuple[str, ...] = tuple(_PAPER)
#: The names of the real arrays.
REAL_ARRAYS: tuple[str, ...] = tuple(MEMBERS)


def named_array(name: str) -> PulsarArray:
    """Return the array with a name from `PAPER_ARRAYS` or `REAL_ARRAYS`.

    A real array's pulsars stand at the centres of the cells that their J-names encode.

    Example:
        >>> pp.named_array("nanograv-15yr")
        <PulsarArray of 67 pulsars>
    """
    checks.choice("name", name, PAPER_ARRAYS + REAL_ARRAYS)
    if name in _PAPER:
        return _PAPER[name]()
    members = MEMBERS[name].split()
    return PulsarArray([cell.centre for cell in map(Designation.parse, members) if cell], members)


def merge_arrays(*arrays: PulsarArray) -> PulsarArray:
    """Return the union of arrays, with the pulsars in the order in which they first appear.

    A pulsar that appears more than once, under one name or several (B1855+09 and J1857+0943), counts once,
    with a `PtapowerWarning`. It keeps its first name, and its first position that is more than the centre of
    a name's cell. Pulsars with different letters in one cluster stay distinct, and so does one with a
    provisional name (J1908+0457_P).

    Raises:
        InputError: One name stands at two clearly different positions, or a short name could be two pulsars.

    Example:
        >>> pair = pp.PulsarArray.from_radec([10, 20], [0, 5], ["a", "b"])
        >>> len(pp.merge_arrays(pp.named_array("epta-dr2"), pair))
        27
    """
    if not arrays:
        raise InputError("arrays must hold at least one array")
    pulsars = [p for i, array in enumerate(arrays, 1) for p in pulsars_of(array, f"array {i}")]
    return as_array(distinct_pulsars(pulsars))


def pulsars_of(array: PulsarArray, origin: str) -> list[Pulsar]:
    """Take an array apart."""
    return [Pulsar(name, vector, origin) for name, vector in zip(array.names, array.directions, strict=True)]


def as_array(pulsars: Sequence[Pulsar]) -> PulsarArray:
    """Make an array of distinct pulsars."""
    if len(pulsars) < 2:
        raise InputError(f"{pulsars[0].origin}: {pulsars[0].name} is the only pulsar, but an array needs two")
    return PulsarArray([p.direction for p in pulsars], [p.name for p in pulsars])
