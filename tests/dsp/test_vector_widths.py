"""Processors have vectors of different widths, and a store may be written by several of them."""

import numpy as np
import pytest

from depam_dask.audio.formats.header import PcmLayout
from depam_dask.audio.pcm import decode_pcm
from depam_dask.dsp import compiled
from depam_dask.dsp.convolution import hartley
from depam_dask.dsp.long_filter import PlainFilter
from depam_dask.dsp.rows import Rows
from depam_dask.dsp.welch import mean_density, median_density
from depam_dask.dsp.windows import Windowing

pytestmark = pytest.mark.skipif(not compiled.loops, reason="this install had no C compiler")


@pytest.fixture
def with_each_width(monkeypatch):
    widths = [lanes for lanes in (4, 8, 16) if lanes <= compiled.lanes]

    def results(compute):
        for lanes in widths:
            monkeypatch.setattr(compiled, "lanes", lanes)
            yield compute()

    return results


def noise(*shape):
    return np.random.default_rng(0).normal(0.1, 0.3, shape).astype(np.float32)


@pytest.mark.parametrize("estimate", [mean_density, median_density])
def test_spectra_have_the_same_bits(with_each_width, estimate):
    for nfft in (256, 1000, 2401, 4096, 6561, 11025, 22050, 44100, 48000, 62500):
        rows = Rows(noise(1, 5 * nfft), keep_dc=False)
        for length, hop in ((nfft, nfft // 2), (nfft - 5, nfft)):
            windowing = Windowing(length, hop, nfft, ("hann",))
            found = with_each_width(lambda r=rows, w=windowing: estimate(r, w, 1).tobytes())
            assert len(set(found)) == 1, windowing


def test_hartleys_transform_has_the_same_bits_and_is_its_own_inverse(with_each_width):
    for length in (32, 1120, 24000):
        samples = noise(2, length)
        assert len(set(with_each_width(lambda s=samples: hartley(s).tobytes()))) == 1
        np.testing.assert_allclose(hartley(hartley(samples)) / length, samples, atol=1e-6)


@pytest.mark.parametrize("taps", [2, 500, 5000, 40_000])
def test_a_filter_gives_the_same_bits(with_each_width, taps):
    plain, samples = PlainFilter.of(noise(taps).astype(float)), noise(150_000)

    def filtered():
        plain.fill(samples, out := np.zeros(100_001, np.float32))
        return out.tobytes()

    assert len(set(with_each_width(filtered))) == 1


@pytest.mark.parametrize("length", [1, 31, 512, 513, 100_001])
def test_the_sums_of_the_waveform_have_the_same_bits(with_each_width, length):
    samples = noise(3, length)
    found = with_each_width(lambda: Rows(samples, False).sums(4, 0.5).tobytes())
    assert len(set(found)) == 1


@pytest.mark.parametrize("length", [1, 31, 512, 513, 100_001])
@pytest.mark.parametrize("highest_power", [0, 2, 4])
def test_the_total_of_24_bit_samples_is_exact(with_each_width, length, highest_power):
    counts = np.random.default_rng(0).integers([[-(2**23)], [2**22]], 2**23, (2, length))
    samples = (counts / 2**23).astype(np.float32)
    for totals in with_each_width(lambda: Rows(samples, False, highest_power).totals):
        assert (totals * 2**23).tolist() == counts.sum(axis=1).tolist()


@pytest.mark.parametrize("width", [2, 3])
def test_samples_of_any_number_are_decoded_exactly(with_each_width, width):
    layout = PcmLayout(offset=0, width=width, kind="int", big_endian=False)
    for count in range(1, 70):
        raw = np.random.default_rng(count).integers(256, size=(count, width), dtype=np.uint8)
        expected = [int.from_bytes(one, "little", signed=True) / 256**width * 2 for one in raw]

        def decoded(raw=raw):
            out = np.empty((1, len(raw)), np.float32)
            decode_pcm(raw.ravel(), layout, 1, [0], out)
            return out[0].tolist()

        assert all(found == expected for found in with_each_width(decoded))
