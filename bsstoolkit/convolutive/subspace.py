"""The signal subspace of a few sources at each frequency, and the short filters that lie in it.

This is the noise-subspace criterion of `simo`, for several sources and in the frequency domain,
with each frequency weighted by how well its subspace is known.

After E. Moulines, P. Duhamel, J.-F. Cardoso and S. Mayrargue, "Subspace methods for the blind
identification of multichannel FIR filters", IEEE Transactions on Signal Processing 43, 1995.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import uniform_filter1d

from bsstoolkit.signals.frames import Frames, lag_matrix
from bsstoolkit.signals.recording import Array

WINDOW_LEAKAGE = 0.16  # divided by bins²: the relative power that the corrected window still leaks
DYNAMIC_RANGE = 1e-8  # powers this far below the strongest bin are only spectral leakage
PEAK_QUANTILE = 0.97  # over frequency, at which an eigenvalue is judged, since speech is peaky
MAX_SUBSPACE_ERROR = 0.1  # squared angle in radians; a bin whose subspace errs more is ignored
PRIOR = 0.3  # weight, in frequency bins, of the prior that the noise is spatially white
MIN_BROADBAND_SHARE = 0.9  # of bins with a known subspace; smooth (low-pass) filters give less
LOOSE_MISFIT = 2.5  # a filter's energy in the noise subspace, over a true filter's expected energy


@dataclass(frozen=True, eq=False, repr=False)
class Subspace:
    """The principal components of the sensors at each frequency.

    Attributes
    ----------
    powers
        `(frequencies, sensors)`, largest first.
    axes
        `(frequencies, sensors, sensors)`, one component a column.
    spectra
        `(frequencies, sensors, frames)`, of which they are the components.
    dof
        The degrees of freedom of each covariance.
    """

    powers: Array
    axes: Array
    spectra: Array
    dof: int

    @property
    def n_sensors(self) -> int:
        return self.powers.shape[1]

    @cached_property
    def floor(self) -> Array:
        """`(frequencies,)`: the weakest power that can be told from the window's leakage."""
        return (
            WINDOW_LEAKAGE / len(self.powers) ** 2 * self.powers[:, 0]
            + DYNAMIC_RANGE * self.powers.max()
        )

    @property
    def noise_edges(self) -> tuple[float, float]:
        """The least and the greatest power that unit noise shows, after Marchenko and Pastur."""
        root = (self.n_sensors / self.dof) ** 0.5
        return (1 - root) ** 2, (1 + root) ** 2

    @cached_property
    def prominence(self) -> Array:
        """`(sensors,)`: each component's power at its peaks, over the noise's upper edge."""
        least, greatest = self.noise_edges
        ceiling = np.maximum(self.noise(self.n_sensors - 1) * greatest / least, 10 * self.floor)
        return np.quantile(self.powers / ceiling[:, None], PEAK_QUANTILE, axis=0)

    def noise(self, count: int) -> Array:
        """`(frequencies,)`: the power at a sensor that `count` sources leave unexplained."""
        return np.maximum(uniform_filter1d(self.powers[:, count:].mean(axis=1), 5), self.floor)

    def errors(self, count: int) -> Array:
        """`(frequencies, count)`: the squared angle of each axis's error towards a noise axis."""
        snr = self.powers[:, :count] / self.noise(count)[:, None]
        return np.maximum(snr, 1) / np.maximum(snr - 1.5, 1e-3) ** 2 / self.dof

    def noise_covariance(self, count: int) -> Array:
        """`(sensors, sensors)`: the covariance Σ of a noise that is the same at all frequencies.

        The noise projector P turns with frequency, and P C P = P Σ P at each, up to a level. That
        is solved by least squares, and Σ stays at the identity where P never shows it.
        """
        n, rest, noise = self.n_sensors, self.powers[:, count:], self.noise(count)[:, None]
        # With one spare sensor, a level for each frequency would explain everything.
        level = noise if n - count > 1 else np.median(noise)
        weights = (1 - self.floor[:, None] / noise) / np.maximum(noise / level, 1) ** 2
        P = self.matrices(np.ones_like(rest), first=count).reshape(len(rest), -1)
        normal = ((weights * P).T @ P).reshape(n, n, n, n).transpose(0, 3, 1, 2).reshape(n * n, -1)
        excess = self.matrices(weights * (rest / level - 1), first=count).sum(axis=0).ravel()
        if len(rest) % 2:
            normal, excess = normal.real, excess.real
        return np.eye(n) + np.linalg.solve(normal + PRIOR * np.eye(n * n), excess).reshape(n, n)

    def transformed(self, matrix: Array) -> "Subspace":
        """The principal components of `matrix` times the sensors."""
        return _principal(matrix @ self.spectra, self.dof)

    def matrices(self, weights: Array, first: int = 0) -> Array:
        """Σ weight × axis axisᴴ at each frequency, over the components from `first` on."""
        axes = self.axes[..., first : first + weights.shape[1]]
        return (axes * weights[:, None]) @ axes.conj().mT


def find_subspace(frames: Frames) -> Subspace:
    """The principal components, rid of what the window leaks into the noise subspace.

    A filter is not quite a gain within one frequency bin. To first order the error is linear in
    the spectra under the window's slope, so regressing on those removes it.
    """
    values, slopes = frames.spectra, frames.slopes
    n_sensors, adjoint = values.shape[1], slopes.conj().mT
    gram = slopes @ adjoint
    power = np.trace(gram, axis1=1, axis2=2).real[:, None, None]
    gram += 1e-12 * (power + DYNAMIC_RANGE * power.max()) * np.eye(n_sensors)
    spectra = values - values @ adjoint @ np.linalg.inv(gram) @ slopes
    return _principal(spectra, len(frames) - n_sensors)


def _principal(spectra: Array, dof: int) -> Subspace:
    powers, axes = np.linalg.eigh(spectra @ spectra.conj().mT / dof)
    return Subspace(np.maximum(powers[:, ::-1], 0), axes[..., ::-1], spectra, dof)


class FilterSpace:
    """The filters that stay inside the subspace of `count` sources at every frequency.

    They are the sources' own filters, their shifts, and all sums of those. A window of L taps
    holds Σ (L − taps + 1) of them, so it gains `count` a tap once it fits the longest.

    Attributes
    ----------
    band
        The share of the frequencies at which the subspace is known.
    broadband
        Whether that is nearly all.
    """

    def __init__(self, subspace: Subspace, count: int) -> None:
        errors = subspace.errors(count)
        spare = subspace.n_sensors - count
        weights = (errors[:, -1:] < MAX_SUBSPACE_ERROR) / errors.mean(axis=1, keepdims=True)
        self.count, self.band = count, float(np.mean(weights > 0))
        self.broadband = self.band > MIN_BROADBAND_SHARE
        self._outside = subspace.matrices(weights * np.ones(spare), first=count)
        self._expected = subspace.matrices(weights * errors * spare)

    def size(self, taps: int, *, tolerance: float = LOOSE_MISFIT) -> int:
        """How many independent filters a window holds."""
        return int(np.sum(eigh(*self._pencil(taps), eigvals_only=True) > 1 / (1 + tolerance)))

    def basis(self, taps: int, tolerance: float = LOOSE_MISFIT) -> Array:
        """`(taps, sensors, size)`: those filters, topped up to `count` with the nearest."""
        size = max(self.size(taps, tolerance=tolerance), self.count)
        return eigh(*self._pencil(taps))[1][:, -size:].reshape(taps, -1, size)

    def blocks(
        self, longest: int, largest: int, tolerance: float = LOOSE_MISFIT
    ) -> tuple[int, tuple[int, ...] | None]:
        """A window one tap longer than the longest filter, and each source's shifts in it.

        The window stops short where it would hold over `largest` filters. The shifts are None
        unless the window's growth shows exactly one length for each source.
        """
        sizes = [0]
        for taps in range(1, longest):
            sizes.append(self.size(taps, tolerance=tolerance))
            if sizes[-1] - sizes[-2] >= self.count or sizes[-1] + self.count > largest * self.band:
                break
        depth = len(sizes)
        sizes.append(self.size(depth, tolerance=tolerance))
        fitting = np.diff(sizes)  # sources that fit in 1, 2, … taps
        new = np.diff(fitting, prepend=0)
        if new.min() < 0 or fitting[-1] != self.count:
            return depth, None
        return depth, tuple(np.repeat(np.arange(depth, 0, -1), new).tolist())

    def _pencil(self, taps: int) -> tuple[Array, Array]:
        """Its eigenvalues are 1 / (1 + misfit): energy outside, over its expected value."""
        outside, expected = lag_matrix(self._outside, taps), lag_matrix(self._expected, taps)
        # Without the ridge, any filter that passes only empty bands would count as inside.
        ridge = 1e-3 * np.trace(expected) / len(expected) + 1e-14 * np.trace(outside) + 1e-12
        return expected, outside + expected + ridge.real * np.eye(len(expected))
