"""Checks of numbers and arrays that users give, and the array types that the library passes around."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError
from .notices import option

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
_Array = TypeVar("_Array", bound=np.ndarray[Any, Any])


def read_only(values: _Array) -> _Array:
    """Lock an array that the library owns, and return it."""
    values.flags.writeable = False
    return values


#: The upper limit for a number that may be of any size but must be finite.
LARGEST = 1e300


def finite(name: str, values: ArrayLike) -> Floats:
    """Return `values` as real, finite floats. The result may be the caller's own array."""
    try:
        is_complex = np.iscomplexobj(values)
        result = np.asarray(0.0 if is_complex else values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{option(name)} must be an array of numbers: {error}") from None
    if is_complex:
        raise InputError(f"{option(name)} must be real, not complex")
    if not np.isfinite(result).all():
        where = tuple(int(i) for i in np.argwhere(~np.isfinite(result))[0])
        what = "NaN" if np.isnan(result[where]) else "an infinite value"
        raise InputError(f"{option(name)} contains {what}" + (f" at index {list(where)}" if where else ""))
    return result


def per_pair(name: str, values: ArrayLike, n_pairs: int) -> Floats:
    """Return finite floats whose last axis has one entry for each pair."""
    result = finite(name, values)
    if result.shape[-1:] != (n_pairs,):
        raise InputError(
            f"{option(name)} has shape {result.shape}, but its last axis needs {n_pairs}, one for each pair"
        )
    return result


def integer(name: str, value: Any, minimum: int = 0) -> int:
    """Return `value` as an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{option(name)} must be an integer, not {value!r}")
    if int(value) < minimum:
        raise InputError(f"{option(name)} must be at least {minimum}, not {value}")
    return int(value)


def batch_size(size: int | None) -> int:
    """Return the number of draws for a `size`, where None stands for one."""
    return 1 if size is None else integer("size", size, 1)


def number(name: str, value: Any, low: float, high: float = np.inf, *, open_low: bool = False) -> float:
    """Return `value` as a float between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{option(name)} must be a number, not {value!r}")
    result = float(value)
    if not low <= result <= high or (open_low and result == low):
        limits = f"{'above' if open_low else 'at least'} {low:g}"
        limits += f" and at most {high:g}" if high < np.inf else ""
        raise InputError(f"{option(name)} must be {limits}, not {'NaN' if np.isnan(result) else result}")
    return result


def choice(name: str, value: Any, options: Collection[str]) -> None:
    """Refuse a `value` that is not among `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{option(name)} must be one of {', '.join(map(repr, options))}, not {value!r}")


def generator(rng: Any) -> np.random.Generator:
    """Return a generator from a generator or a seed. There is no hidden default."""
    if isinstance(rng, np.random.Generator):
        return rng
    if isinstance(rng, Integral):
        return np.random.default_rng(integer("rng", rng))
    raise InputError(f"rng must be a numpy.random.Generator or an integer seed, not {rng!r}")


def spectrum(name: str, cl: ArrayLike, lmax: int | None = None) -> Floats:
    """Return a spectrum C_0, C_1, … that is not negative and ends at or before `lmax`."""
    result = finite(name, cl)
    if result.ndim != 1 or result.size == 0:
        raise InputError(f"{name} must list C_ℓ from ℓ = 0 in one dimension, but has shape {result.shape}")
    if (result < 0).any():
        raise InputError(f"{option(name)} is a variance, but is negative at ℓ = {np.argmax(result < 0)}")
    if lmax is not None and result.size > lmax + 1:
        raise InputError(f"{name} runs to ℓ = {result.size - 1}, beyond the response's lmax of {lmax}")
    return result
