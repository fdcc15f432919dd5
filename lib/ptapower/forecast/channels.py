"""The data as independent channels, in each of which the pulsars have a covariance of size N × N.

A channel is a combination of Fourier coefficients. In it the background makes up a share u_a of pulsar a's
variance, so the data, scaled to unit variance, have the correlations √(u_a u_b)·HD_ab. This is exact if the
matrices U_a = φ^½ Z_a φ^½ of all pulsars have the same eigenvectors, and an approximation otherwise.
"""

from dataclasses import dataclass

import numpy as np

from .._shared.checks import Floats

#: Channels whose shares differ by less than this are averaged. The error is of second order.
_ALIKE = 0.2
#: The weakest channels are left out, as long as they hold less than this part of the information.
_NEGLIGIBLE = 2e-3


@dataclass(frozen=True, eq=False)
class Channels:
    """Each pulsar's share in each channel, and how many independent samples each channel has.

    Attributes:
        shares: From 0 to 1, shape (channels, pulsars).
        samples: One count for each channel.
    """

    shares: Floats
    samples: tuple[int, ...]

    def of(self, pulsars: slice) -> "Channels":
        """Return the same channels for some of the pulsars."""
        return Channels(self.shares[:, pulsars], self.samples)


def channels(information: Floats, frequency_bin: int | None, members: int | None = None) -> Channels:
    """Return the channels of one bin, counted from 1, or of all.

    `information` holds each U_a. Only the first `members` pulsars, by default all, decide the channels.
    """
    chosen = slice(members)
    shares = (
        _broadband(information, chosen) if frequency_bin is None else _bin(information, frequency_bin, chosen)
    )
    groups: list[list[Floats]] = []
    for row in np.clip(shares, 0, 1):
        if groups and abs(row - groups[-1][0])[chosen].sum() < _ALIKE * row[chosen].sum():
            groups[-1].append(row)
        else:
            groups.append([row])
    merged, samples = np.array([np.mean(group, axis=0) for group in groups]), np.array([*map(len, groups)])
    # A lower bound on the strong channels' information, which saturates, beside that of the weak ones.
    total = merged[:, chosen].sum(axis=1)
    weight = samples * (total**2 - np.sum(merged[:, chosen] ** 2, axis=1)) / (1 + total / 10)
    order = np.argsort(weight)
    kept = np.sort(order[np.cumsum(weight[order]) >= _NEGLIGIBLE * weight.sum()])
    return Channels(merged[kept], tuple(samples[kept].tolist()))


def _broadband(information: Floats, chosen: slice) -> Floats:
    """Use the eigenvectors of Σ_a U_a. The timing fit mixes the bins themselves too much."""
    vectors = np.linalg.eigh(information[chosen].sum(axis=0))[1][:, ::-1]
    return np.einsum("aij,ij->ja", information @ vectors, vectors)


def _bin(information: Floats, frequency_bin: int, chosen: slice) -> Floats:
    """Use the bin's two coefficients, with shares that give each pulsar's pairs their signal-to-noise.

    That includes the background that the timing fit and a short span leak in from other frequencies.
    """
    rows = information[:, 2 * frequency_bin - 2 : 2 * frequency_bin]
    own = rows[:, :, 2 * frequency_bin - 2 : 2 * frequency_bin]
    shares = []
    for phase in np.linalg.eigh(own[chosen].sum(axis=0))[1].T[::-1]:
        variance = np.maximum(phase @ own @ phase, np.finfo(float).tiny)
        signal = phase @ rows / np.sqrt(variance)[:, None]
        gram = signal[chosen].T @ signal[chosen]
        shares.append(
            np.sum(signal @ gram * signal, axis=1) / max(np.linalg.norm(gram), np.finfo(float).tiny)
        )
    return np.array(shares)
