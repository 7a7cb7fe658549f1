"""Each pulse's levels, against the sound that was put in."""

import numpy as np
import pytest
from made_files import harp, put
from made_pulses import (
    FULL_SCALE,
    RATE,
    WEIGHTINGS,
    assert_levels,
    between,
    by_definition,
    coloured,
    found_in,
    laid,
    reverberant,
    ringing,
)
from signals import MIDNIGHT, decibels, record, tone

import depam_dask as depam

WEIGHTED = [f"sel_weighted_{group}" for group in WEIGHTINGS]
LEVELS = ["peak", "peak_to_peak", "sel", "spl90", *WEIGHTED]
MOMENTS = [3.0, 9.9871, 14.5033]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_closed_forms(tmp_path, either_kernel):
    rate, size, level = 48000, 0.5, FULL_SCALE + 20 * np.log10(0.5)
    time = np.arange(rate) / rate
    carrier = size * np.cos(2 * np.pi * 3000 * time)
    burst, decaying = carrier * (time < 0.1), carrier * np.exp(-time / 0.05)
    bell = carrier * np.exp(-(((time - 0.2) / 0.02) ** 2) / 4)
    table = found_in(tmp_path, laid(9, [1, 3.011, 6], [burst, decaying, bell], rate=rate), rate)
    energies = np.array([0.1, 0.05 / 2, 0.02 * np.sqrt(2 * np.pi)]) / 2
    t90 = np.array([0.09, 0.05 / 2 * np.log(19), 2 * 1.64485 * 0.02])
    np.testing.assert_allclose(table.peak, level, atol=0.002)
    np.testing.assert_allclose(table.peak_to_peak, level + decibels(4), atol=0.02)
    np.testing.assert_allclose(table.sel, level + decibels(energies), atol=0.005)
    np.testing.assert_allclose(table.t90, t90, rtol=0.002)
    np.testing.assert_allclose(table.spl90, level + decibels(0.9 * energies / t90), atol=0.01)
    np.testing.assert_allclose(table["at"], [1.005, 3.01228, 6.16710], atol=1e-4)
    assert table["kurtosis"][0] == pytest.approx(1.5, abs=0.002)
    # The weighting of low-frequency cetaceans at 3 kHz is −0.168 dB.
    np.testing.assert_allclose(table.sel_weighted_LF - table.sel, -0.168, atol=0.01)


@pytest.mark.parametrize(
    ("rate", "pulse"),
    [
        (4000, ringing()),
        (4000, ringing(12, 0.2)),
        (4000, reverberant(40, 1)),
        (8000, 0.5 * np.exp(-np.arange(800) / 40)),  # a shock wave, which has a mean
        (32768, ringing(900, 0.002, rate=32768)),
        (250, ringing(30, 0.2, rate=250)),
    ],
    ids=["ringing", "12 Hz", "reverberant", "shock", "click", "slow"],
)
def test_every_measure_follows_its_definition(tmp_path, rate, pulse):
    table = found_in(tmp_path, laid(20, MOMENTS, pulse, 1e-7, rate), rate)
    assert_levels(table, pulse, 0.05, LEVELS, rate)
    truth = by_definition(pulse, rate)
    np.testing.assert_allclose(table["kurtosis"], truth["kurtosis"], rtol=0.01)
    np.testing.assert_allclose(table["at"], np.add(MOMENTS, truth["at"]), atol=1 / rate)


def test_a_weak_tail_of_high_frequencies_counts_in_the_weighted_exposures(tmp_path):
    rate = 48000
    thump, hiss = ringing(60, 0.05, 0.5, rate), np.hanning(rate // 4) * tone(0.25, 12e3, 3e-4, rate)
    pulse = laid(1, [0, 0.3], [thump, hiss], 0, rate)
    table = found_in(tmp_path, laid(10, [3, 6.507], pulse, 1e-8, rate), rate)
    assert_levels(table, [pulse, pulse], 0.05, LEVELS, rate)


def test_digital_silence_around_a_pulse_is_no_obstacle(tmp_path):
    record(tmp_path, laid(20, MOMENTS, ringing(), 0), rate=RATE)
    with pytest.warns(depam.DepamWarning, match="exact zeros"):
        assert_levels(found_in(tmp_path), ringing())


@pytest.mark.parametrize(
    ("name", "published", "recomputed"),
    [("madsen_digitized_signal.csv", 81, 78.7), ("madsen_digitized_signal_2.csv", 9, 8.64)],
)
def test_madsens_durations(tmp_path, reference, name, published, recomputed):
    rate = 2_000_000
    points = np.loadtxt(reference / "recorders" / name, delimiter=",")
    time, value = points[points[:, 0].argsort(kind="stable")].T
    click = np.interp(np.arange(time[0], time[-1], 1e6 / rate), time, value)
    sound = laid(0.6, [0.3], click / abs(click).max() / 2, 1e-7, rate)
    (t90,) = found_in(tmp_path, sound, rate).t90 * 1e6
    assert t90 == pytest.approx(published, rel=0.05)
    assert t90 == pytest.approx(recomputed, rel=0.01)


@pytest.mark.parametrize(("above", "added"), [(45, 0.01), (35, 0.04), (25, 0.3)])
def test_what_the_background_adds(tmp_path, above, added):
    moments, pulse = np.arange(2, 58, 1.5), ringing(300, 0.1, 0.1 * np.sqrt(2))
    table = found_in(tmp_path, laid(60, moments, pulse, 0.1 * 10 ** (-above / 20)))
    excess = table.sel.mean() - by_definition(pulse)["sel"]
    assert len(table) == len(moments)
    assert -0.005 < excess < added
    assert excess == pytest.approx(-decibels(1 - 10 ** (-table.snr.median() / 10)), abs=0.02)


def test_swell_and_an_offset_are_left_out(tmp_path):
    moments = np.arange(2, 58, 1.37)
    pulses = [reverberant(60, seed, size=0.01) for seed in range(len(moments))]
    swell = tone(60, 0.1, 0.1, RATE) + tone(60, 0.23, 0.03, RATE)
    table = found_in(tmp_path, laid(60, moments, pulses, 1e-4) + swell + 0.3)
    assert_levels(table, pulses, 0.2)
    assert_levels(table, pulses, 0.05, ["sel", "sel_weighted_LF", "sel_weighted_HF"])


def test_a_band_leaves_out_other_sound_and_keeps_the_waveform(tmp_path, either_kernel):
    time = np.arange(-200, 200) / RATE
    pulse = 0.01 * np.cos(2 * np.pi * 600 * time) * np.exp(-((time / 0.01) ** 2))
    others = tone(20, 50, 0.1, RATE) + tone(20, 1500, 0.1, RATE) + 0.1
    assert found_in(tmp_path, laid(20, MOMENTS, pulse) + others).empty
    table = found_in(tmp_path, band=(200, 1000))
    assert_levels(table, pulse, 0.02, LEVELS)
    np.testing.assert_allclose(table["at"], np.add(MOMENTS, by_definition(pulse)["at"]), atol=3e-4)


@pytest.mark.parametrize("band", [(20, 20000), (100, 500), (50, 2000)])
def test_a_band_at_a_high_rate_hides_sound_60_db_louder(tmp_path, band):
    rate, time = 48000, np.arange(-1500, 1500) / 48000
    pulse = 1e-4 * np.cos(2 * np.pi * 300 * time) * np.exp(-((time / 0.007) ** 2))
    others = sum(tone(20, f, 0.1, rate) for f in (0.3, band[0] / 2, band[1] * 1.1))
    table = found_in(tmp_path, laid(20, MOMENTS, pulse, 1e-7, rate) + others, rate, band=band)
    assert_levels(table[table["at"].between(2, 18)], [pulse] * len(MOMENTS), rate=rate)


@pytest.mark.parametrize(("low", "high"), [(0, 300), (20, 2000), (112, 141)])
def test_a_band_takes_its_share_of_a_click(tmp_path, low, high):
    table = found_in(tmp_path, laid(20, MOMENTS, np.array([0.9]), 1e-7), band=(low, high))
    share = (high - low) / (RATE / 2)
    assert len(table) == len(MOMENTS)
    np.testing.assert_allclose(table.sel, FULL_SCALE + decibels(0.81 / RATE * share), atol=0.05)


def test_a_curve_undoes_the_recorder(tmp_path, saved):
    def response(f):  # a high-pass filter at 300 Hz, which levels off at −20 dB
        return (30 + 1j * f) / (300 + 1j * f)

    frequency = np.concatenate([[0], np.geomspace(1, 2000, 200)])
    lines = [f"{f},{decibels(abs(response(f)) ** 2) - FULL_SCALE}" for f in frequency]
    sound = laid(20, MOMENTS, ringing(80))
    heard = np.fft.irfft(np.fft.rfft(sound) * response(np.fft.rfftfreq(len(sound), 1 / RATE)))
    table = found_in(tmp_path / "a", heard, calibration_curve=saved("\n".join(lines)))
    assert_levels(table, ringing(80), 0.05, ["peak", "sel", "spl90", "sel_weighted_LF"])
    both = found_in(tmp_path / "a", calibration_curve=saved("\n".join(lines)), band=(0, 1000))
    assert_levels(both, ringing(80))


def test_a_curve_at_a_high_rate_keeps_its_gain_at_each_frequency(tmp_path, saved):
    rate, points = 48000, {10: -190, 30: -183, 100: -180, 1000: -181, 5000: -179, 20000: -185}
    curve = saved("\n".join(f"{f},{level}" for f, level in points.items()))
    hertz, window = np.array([60, 300, 700, 3000, 15000]), np.hanning(rate)
    bursts = [window * tone(1, f, 0.1, rate) for f in hertz]
    sound = laid(20, 2 + 3 * np.arange(5), bursts, 1e-7, rate)
    table = found_in(tmp_path, sound, rate, calibration_curve=curve)
    wanted = [decibels(np.sum(burst**2) / rate) for burst in bursts]
    wanted -= np.interp(hertz, list(points), list(points.values()))
    np.testing.assert_allclose(table.sel, wanted, rtol=0, atol=0.01)


def test_each_channel_has_its_own_pulses_and_calibration(tmp_path):
    sounds = [laid(20, MOMENTS, ringing()), laid(20, [], []), laid(20, [5, 9.98], ringing(90))]
    record(tmp_path, np.transpose(sounds), rate=RATE, subtype="PCM_24")
    table = depam.pulses(tmp_path, end_to_end=[180, 170, 160], quiet=True)
    assert table.channel.tolist() == [0, 2, 2, 0, 0]
    assert_levels(table[table.channel == 0], ringing())
    assert_levels(table[table.channel == 2], ringing(90) / 10)
    alone = depam.pulses(tmp_path, end_to_end=[180, 170, 160], channels=2, quiet=True)
    assert alone.equals(table[table.channel == 2].reset_index(drop=True))


def test_clipped_strikes_are_marked_with_or_without_a_band(tmp_path):
    pulses = [ringing(size=size) for size in (0.9, 3, -1.1)]
    record(tmp_path, laid(20, MOMENTS, pulses, 1e-4).clip(-1, 1 - 2**-15), rate=RATE)
    for band in (None, (100, 400)):
        with pytest.warns(depam.DepamWarning, match="2 of the 3 pulses are clipped"):
            table = found_in(tmp_path, band=band)
        assert table.clipped[0] == 0 < table.clipped[2] < table.clipped[1] < 1


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24"])
@pytest.mark.parametrize("sign", [-1, 1])
def test_one_sample_at_the_limit_is_seen_in_whichever_segment(tmp_path, subtype, sign):
    sound = laid(20, [4, 9.995, 15], ringing(size=0.5), 1e-4)
    sound[10 * RATE + 3] = sign * (1 - 2**-15)
    record(tmp_path, np.rint(sound * 2**15).astype(np.int16), rate=RATE, subtype=subtype)
    with pytest.warns(depam.DepamWarning, match="1 of the 3 pulses"):
        assert (found_in(tmp_path).clipped > 0).tolist() == [False, True, False]


@pytest.mark.parametrize("moment", [585, 595, 605, 615])
def test_clipping_is_seen_in_the_segments_that_two_chunks_share(tmp_path, moment):
    record(tmp_path, laid(4000, [moment], ringing(size=3), 1e-4).clip(-1, 1 - 2**-15), rate=RATE)
    with pytest.warns(depam.DepamWarning, match="clipped"):
        assert found_in(tmp_path, workers=1).clipped[0] > 0.01


def test_clipping_is_seen_behind_the_gain_of_a_header(tmp_path):
    sound = laid(40, MOMENTS, [ringing(size=size) for size in (0.9, 3, 0.9)], 1e-4)
    counts = np.rint(sound * 2**15).clip(-(2**15), 2**15 - 1).astype(np.int16)[:, None]
    put(tmp_path, "a.x.wav", harp(counts, [(MIDNIGHT, len(counts))], gain=4))
    with pytest.warns(depam.DepamWarning):
        assert (found_in(tmp_path).clipped > 0).tolist() == [False, True, False]


def test_noise_that_the_detector_does_not_hear_gives_a_warning(tmp_path):
    rumble = 0.05 * coloured(20, between(1.5, 3))
    with pytest.warns(
        depam.DepamWarning, match="3 of the 3 pulses are less than 10 dB above .* give band"
    ):
        found_in(tmp_path, laid(20, MOMENTS, ringing(600, 0.1)) + rumble)
    assert_levels(found_in(tmp_path, band=(20, 2000)), ringing(600, 0.1), 0.05, ["sel"])
