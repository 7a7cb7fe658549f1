"""The output of a filter whose response is long, for about the cost of a short one.

A response is long because of what it does to the lowest frequencies. So a short filter does the
rest at the full rate, and what it lacks is added from a much lower rate.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from depam_dask.dsp import compiled
from depam_dask.dsp.fft_plan import plan_fft
from depam_dask.dsp.fft_shape import MOST_LANES
from depam_dask.dsp.products import small_product
from depam_dask.dsp.room import aligned

Floats = NDArray[np.float64]
Samples = NDArray[np.float32]

_FEWEST_POINTS, _POINTS_IN_CACHE = 2**11, 2**15
# A B-spline of this order lowers and raises the rate. Up to an eighth of the lower rate, its
# aliases and images are 100 dB down.
_ORDER, _OVERSAMPLING = 6, 8
_LEAST_STEP, _MOST_STEP = 8, 128
_PADDING = 40  # steps at each end, into which the slow part of a response may spread
_ERROR_OF_GAIN, _ERROR_OF_LARGEST = 2e-4, 2e-6  # 0.002 dB, and 114 dB down


@dataclass(frozen=True, eq=False)
class PlainFilter:
    """One response, applied by overlap-save."""

    overlap: int  # an output depends on so many samples before its own
    spectrum: Samples  # (real or imaginary, frequency)

    @classmethod
    def of(cls, response: Floats) -> "PlainFilter":
        overlap = -(-(len(response) - 1) // MOST_LANES) * MOST_LANES
        least = max(_FEWEST_POINTS, min(6 * overlap, _POINTS_IN_CACHE), 2 * overlap)
        spectrum = np.fft.fft(response, 1 << (least - 1).bit_length(), norm="forward")
        parts = aligned(2 * len(spectrum)).reshape(2, -1)
        parts[:] = spectrum.real, spectrum.imag
        return cls(overlap, parts)

    def fill(self, samples: Samples, out: Samples) -> None:
        """Fill `out` with the outputs of the last samples. At least `overlap` more come first."""
        samples, nfft = samples[len(samples) - len(out) - self.overlap :], self.spectrum.shape[1]
        hop = nfft - self.overlap
        if not self.overlap:  # one tap
            np.multiply(samples, nfft * self.spectrum[0, 0], out=out)
            return None
        if plan := plan_fft(nfft, samples.dtype, paired=True):
            return plan.convolve(samples, self.spectrum, hop, out)
        from scipy.fft import irfft, rfft

        blocks = sliding_window_view(np.pad(samples, (0, -len(out) % hop)), nfft)[::hop]
        real, imaginary = self.spectrum[:, : nfft // 2 + 1]
        filtered = irfft(rfft(blocks) * (real + 1j * imaginary), norm="forward")
        out[:] = filtered[:, self.overlap :].ravel()[: len(out)]


@dataclass(frozen=True, eq=False)
class _SlowFilter:
    """A response that has only low frequencies, applied to one in each `step` samples."""

    spline: Samples  # (piece, sample of a step)
    plain: PlainFilter

    @classmethod
    def of(cls, response: Floats, step: int) -> "_SlowFilter":
        """The response has a whole number of steps and one sample, and `_PADDING` at its ends."""
        spline, steps = np.ones(1), len(response) // step
        for _ in range(_ORDER):
            spline = np.convolve(spline, np.full(step, 1 / step))
        frequency = np.fft.rfftfreq(2 * steps)
        spectrum = np.fft.rfft(response, 2 * steps * step)[: len(frequency)]
        spectrum /= (np.sinc(frequency) / np.sinc(frequency / step)) ** (2 * _ORDER)
        spectrum *= np.cos(np.pi / 2 * np.clip(frequency * _OVERSAMPLING - 1, 0, 1)) ** 2
        taps = np.fft.irfft(spectrum)[_ORDER : steps - _ORDER + 2]  # the splines have the ends
        pieces = aligned(_ORDER * step)
        pieces[:] = np.pad(spline, (0, _ORDER - 1))
        return cls(pieces.reshape(_ORDER, step), PlainFilter.of(step * taps))

    def add(self, samples: Samples, out: Samples) -> bool:
        """Add the outputs, if all the samples are finite.

        There are as many more samples than outputs as the response has, less one.
        """
        step = self.spline.shape[1]
        whole, rest = divmod(len(out), step)
        steps = samples[: len(samples) - rest].reshape(-1, step)
        # The plain filter rounds its length up.
        slow = np.zeros(MOST_LANES + len(steps) - _ORDER + 1, np.float32)
        self._lower(steps, slow[MOST_LANES:])
        if not np.isfinite(slow).all() or (rest and not np.isfinite(samples[-rest:]).all()):
            return False
        filtered = np.empty(whole + _ORDER, np.float32)
        self.plain.fill(slow, filtered)
        self._raise(filtered, out[: whole * step].reshape(whole, step))
        if rest:
            out[whole * step :] += filtered[whole:] @ self.spline[::-1, :rest].copy()
        return True

    def _lower(self, steps: Samples, out: Samples) -> None:
        if compiled.loops and steps.shape[1] % MOST_LANES == 0:
            return compiled.loops.lower_or_raise(compiled.lanes, False, steps, self.spline, out)
        with np.errstate(invalid="ignore"):
            parts = small_product(steps, np.ascontiguousarray(self.spline.T))
            out[:] = sum(parts[piece:, piece][: len(out)] for piece in range(_ORDER))

    def _raise(self, slow: Samples, steps: Samples) -> None:
        if compiled.loops and steps.shape[1] % MOST_LANES == 0:
            return compiled.loops.lower_or_raise(compiled.lanes, True, slow, self.spline, steps)
        around = np.stack([slow[piece:][: len(steps)] for piece in range(_ORDER)]).T
        steps += small_product(around, self.spline[::-1].copy())


@dataclass(frozen=True, eq=False)
class LongFilter:
    """An output depends on `before` samples before its own, and on `after` after it."""

    before: int
    after: int
    fast: PlainFilter
    fast_after: int
    slow: _SlowFilter | None = None

    @classmethod
    def of(
        cls, response: Floats, after: int, shorter: Iterable[tuple[Floats, int]], most_padding: int
    ) -> "LongFilter":
        """The first of the `shorter` responses that is right but for low frequencies is used.

        Each has its `after`, and lies within the whole response.
        """
        points = 1 << (2 * len(response) - 1).bit_length()
        gain = abs(np.fft.rfft(response, points))
        allowed = np.maximum(_ERROR_OF_GAIN * gain, _ERROR_OF_LARGEST * gain.max())
        for short, short_after in shorter:
            lacking = response.copy()
            lacking[after - short_after :][: len(short)] -= short
            wrong = np.flatnonzero(abs(np.fft.rfft(lacking, points)) > allowed)
            step = points // (_OVERSAMPLING * (int(wrong.max(initial=0)) + 1))
            step = min(step, _MOST_STEP, most_padding // _PADDING)
            step -= step % (MOST_LANES if step >= MOST_LANES else _LEAST_STEP)  # whole vectors
            if step and 2 * len(short) < len(response):
                padding = _PADDING * step
                lacking = np.pad(lacking, (padding, padding + (1 - len(response)) % step))
                fast, slow = PlainFilter.of(short), _SlowFilter.of(lacking, step)
                if len(wrong):
                    after += padding
                    return cls(len(lacking) - 1 - after, after, fast, short_after, slow)
                response, after = short, short_after
                break
        plain = PlainFilter.of(response)
        return cls(plain.overlap - after, after, plain, after)

    def fill(self, samples: Samples, out: Samples) -> bool:
        """From the outputs' own samples, with `before` and `after` more.

        Returns whether all these are finite. If they are not, `out` is of no use.
        """
        samples = np.ascontiguousarray(samples)
        with np.errstate(invalid="ignore"):
            # The transforms come first, since they have work to do while they wait for the memory.
            self.fast.fill(samples[: len(samples) - self.after + self.fast_after], out)
            if self.slow:
                return self.slow.add(samples, out)
            return bool(np.isfinite(np.einsum("s->", samples)))
