"""The angles of a selective `CosineBank`.

Descent on the angles alone stalls tens of dB short. So a Kaiser lowpass is first pulled onto the
conditions of PR as free taps, and only then factored into angles, which are polished for the least
energy in the stopband and at last, by reweighting, for the least peak.

Taps are held as rows `(⌊M/2⌋, 2K)`: the first half of each of the prototype's blocks, by column.
Each row is one cascade, whose even and odd entries are the polynomials a and b.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...banks.cosine import window_angles
from ..objective import Array
from .pseudo_qmf import kaiser_lowpass

# The cost of a step grows with the cube of the number of angles. With many bands and more angles
# than this, the prototype is that of `_COARSE` bands, resampled.
_FEW_ANGLES, _COARSE = 64, 16
# The most angles that are polished in full, and at all.
_AFFORDABLE, _MOST_ANGLES = 160, 256


class Start(NamedTuple):
    """The β of the Kaiser lowpass, and the power of ten with which PR is first weighed."""

    beta: float
    exponent: float


class Designer:
    """Designs the prototypes of one size. `evaluations` counts how often taps were built."""

    def __init__(self, bands: int, overlap: int, regular: bool) -> None:
        self.bands, self.overlap, self.regular = bands, overlap, regular
        self.shape, self.evaluations = (bands // 2, overlap), 0
        self.size = bands // 2 * overlap
        self.usual_starts = 4 if self.size <= _FEW_ANGLES else 2

    def design(self, start: Start) -> Array:
        """Return angles `(⌊M/2⌋, K)`."""
        if self.bands <= _COARSE or self.size <= _FEW_ANGLES:
            return self.polish(_factor(self._relax(self._kaiser(start.beta), start.exponent)))
        coarse = Designer(_COARSE, self.overlap, self.regular)
        angles = _factor(self._resample(_taps(coarse.design(start))))
        self.evaluations += coarse.evaluations
        return self.polish(angles)

    def polish(self, angles: Array) -> Array:
        """Return the angles of least peak that descent reaches from these."""
        angles = self._complete(angles[:, self.regular :].ravel())
        if self.size > _MOST_ANGLES or self.overlap == self.regular:
            return angles
        effort = min(1.0, (_AFFORDABLE / self.size) ** 1.5)
        waves, found = self._waves(4), [angles]
        weights = np.ones(len(waves))

        def response(angles: Array) -> Array:
            return np.asarray(abs(waves @ np.append(_taps(angles), 1)))

        for steps in [round(200 * effort**2)] + [round(15 * effort)] * round(20 * effort):
            stopband = _reduce(waves * np.sqrt(weights / weights.sum())[:, None])
            found.append(self._descend(found[-1], stopband, steps))
            weights *= _envelope(response(found[-1]))
        return min(found, key=lambda angles: response(angles).max())

    def _complete(self, free: Array) -> Array:
        """Return all angles, of which a regular bank's first follow from the others."""
        rows = free.reshape(self.shape[0], self.overlap - self.regular)
        if not self.regular:
            return rows
        return np.hstack([window_angles(self.bands, None) - rows.sum(1, keepdims=True), rows])

    def _waves(self, density: int) -> Array:
        """Return the matrix from the taps, and then a 1, to the stopband's amplitudes over √2·M."""
        bands, count = self.bands, 2 * self.overlap * self.bands
        omega = np.linspace(np.pi / bands, np.pi, max(density * count, 256))
        places = np.arange(bands // 2)[:, None] + np.arange(0, count, bands)
        free = 2 * np.cos(np.outer(omega, places.ravel() - (count - 1) / 2))
        fixed = bands % 2 * np.sqrt(2) * np.cos(omega * bands / 2)
        return np.asarray(np.column_stack([free, fixed]) / (np.sqrt(2) * bands))

    def _kaiser(self, beta: float) -> Array:
        """Return a lowpass of the right energy, which is 3 dB down where two bands meet."""
        from scipy import optimize

        bands, count = self.bands, 2 * self.overlap * self.bands
        edge = np.cos(np.pi / (2 * bands) * (np.arange(count) - (count - 1) / 2)) - np.sqrt(0.5)
        # A short window needs less taper, or it is wider than a band whatever the cutoff.
        beta = min(beta, beta * self.overlap / 4)
        cutoff = optimize.minimize_scalar(
            lambda w: (kaiser_lowpass(count, w, beta) @ edge / w) ** 2,
            bounds=(0.1 / bands, 1 / bands),
            options={"xatol": 1e-10},
        ).x
        lowpass = kaiser_lowpass(count, cutoff, beta)
        lowpass *= np.sqrt(bands) / np.linalg.norm(lowpass)
        return lowpass.reshape(-1, bands)[:, : bands // 2].T

    def _relax(self, taps: Array, exponent: float) -> Array:
        """Minimise the stopband's energy over free taps, under an ever heavier penalty on PR."""
        from scipy import linalg

        waves = self._waves(2)
        stopband, shape = _reduce(waves / np.sqrt(len(waves))), taps.shape

        def residuals(x: Array) -> Array:
            self.evaluations += 1
            errors = _errors(x.reshape(shape))[0]
            return np.append(stopband @ np.append(x, 1), weight * errors)

        def jacobian(x: Array) -> Array:
            slopes = linalg.block_diag(*_errors(x.reshape(shape))[1])
            return np.vstack([stopband[:, :-1], weight * slopes])

        x = taps.ravel()
        for weight in 10 ** np.arange(exponent, 8.5):  # noqa: B007
            x = _least_squares(residuals, jacobian, x, 30)
        # The negated lowpass is as selective, and a long step may have crossed over to it.
        return np.asarray(np.copysign(1, x.sum()) * x.reshape(shape))

    def _resample(self, coarse: Array) -> Array:
        """Interpolate the taps of fewer bands, and move each row to the nearest that is PR."""
        from scipy import interpolate

        prototype = np.hstack([coarse.T, coarse.T[::-1, ::-1]]).ravel()
        spline = interpolate.CubicSpline((np.arange(len(prototype)) + 0.5) / _COARSE, prototype)
        times = (np.arange(self.bands // 2)[:, None] + 0.5) / self.bands
        return _project(spline(times + np.arange(2 * self.overlap)), 30)

    def _descend(self, angles: Array, stopband: Array, steps: int) -> Array:
        """Minimise `‖stopband·(taps, 1)‖` over the free angles."""
        by_row = stopband[:, :-1].reshape(len(stopband), len(angles), -1).swapaxes(0, 1)
        quarters = np.pi / 2 * np.eye(self.overlap)

        def residuals(free: Array) -> Array:
            self.evaluations += 1
            return np.asarray(stopband @ np.append(_taps(self._complete(free)), 1))

        def jacobian(free: Array) -> Array:
            # The derivative of a rotation is the rotation by a right angle more.
            slopes = _taps(self._complete(free)[:, None] + quarters)
            slopes = slopes[:, 1:] - slopes[:, :1] if self.regular else slopes
            return np.hstack(list(by_row @ slopes.swapaxes(1, 2)))

        free = angles[:, self.regular :].ravel()
        return self._complete(_least_squares(residuals, jacobian, free, steps))


def _taps(angles: Array) -> Array:
    """Run the cascades of angles `(..., K)`, which gives `(..., 2K)`."""
    cos, sin, count = np.cos(angles).T, np.sin(angles).T, angles.shape[-1]
    # b has a leading zero, so that its first rows are z⁻¹b.
    a, b = np.zeros(cos.shape), np.zeros((count + 1, *cos.shape[1:]))
    a[0], b[1] = sin[0], cos[0]
    for c, s in zip(cos[1:], sin[1:], strict=True):
        a, b[1:] = s * a + c * b[:-1], c * a - s * b[:-1]
    return np.stack([a, b[1:]], 1).reshape(2 * count, *cos.shape[1:]).T


def _factor(taps: Array) -> Array:
    """Invert `_taps`, by undoing the last rotation until one is left."""
    angles = []
    while taps.shape[1] > 2:
        # Each step magnifies what the tiny outer taps lack of PR, up to 1e-2 after twelve.
        taps = _project(taps, 4)
        a, b = taps[:, 0::2], taps[:, 1::2]
        # The rotation must cancel the first term of one polynomial and the last of the other.
        ends = np.array([[a[:, 0], -b[:, 0]], [b[:, -1], a[:, -1]]]).transpose(2, 0, 1)
        c, s = np.linalg.svd(ends)[2][:, 1].T[..., None]
        angles.append(np.arctan2(s, c))
        taps = np.dstack([(s * a + c * b)[:, :-1], (c * a - s * b)[:, 1:]]).reshape(len(a), -1)
    return np.hstack([np.arctan2(taps[:, :1], taps[:, 1:]), *angles[::-1]])


def _project(taps: Array, steps: int) -> Array:
    """Move each row towards PR, by Gauss-Newton steps of least norm."""
    for _ in range(steps):
        errors, slopes = _errors(taps)
        scales = np.linalg.norm(slopes, axis=2, keepdims=True) + np.finfo(float).tiny
        taps = taps - (np.linalg.pinv(slopes / scales) @ (errors[..., None] / scales))[..., 0]
    return taps


def _errors(taps: Array) -> tuple[Array, Array]:
    """Return how far each row is from orthonormal to its even shifts, and the derivatives."""
    count = taps.shape[1]
    padded = np.pad(taps, ((0, 0), (count, count)))
    lags, places = np.arange(0, count, 2)[:, None], count + np.arange(count)
    ahead, behind = padded[:, places + lags], padded[:, places - lags]
    return (ahead @ taps[..., None])[..., 0] - (lags.T == 0), ahead + behind


def _reduce(matrix: Array) -> Array:
    """Return a square matrix that gives every vector the same norm."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _envelope(response: Array) -> Array:
    """Return the line through the peaks of a response, relative to the highest."""
    padded = np.pad(response, 1)
    peaks = np.flatnonzero((response >= padded[:-2]) & (response >= padded[2:]))
    return np.asarray(np.interp(np.arange(len(response)), peaks, response[peaks]) / response.max())


def _least_squares(
    residuals: Callable[[Array], Array], jacobian: Callable[[Array], Array], x: Array, steps: int
) -> Array:
    """Run Levenberg-Marquardt with geodesic acceleration.

    The steps are solved by QR, since the normal equations would square a condition number of 1e10.
    """
    from scipy import linalg

    found = residuals(x)
    damping = 1e-2 * (found @ found)
    for _ in range(steps):
        slopes, cost = jacobian(x), found @ found
        for growth in 2.0 ** np.arange(1, 13):
            damped = np.vstack([slopes, np.sqrt(damping) * np.eye(len(x))])
            q, r = linalg.qr(damped, mode="economic", check_finite=False)
            step = -linalg.solve_triangular(r, found @ q[: len(found)], check_finite=False)
            curve = 100 * (residuals(x + 0.1 * step) - found - 0.1 * slopes @ step)
            bend = -linalg.solve_triangular(r, curve @ q[: len(found)], check_finite=False)
            trial = residuals(x + step + bend)
            if trial @ trial < cost:
                x, found, damping = x + step + bend, trial, damping / 3
                break
            damping *= growth
        if not cost - found @ found > 1e-6 * cost:
            break
    return x
