"""What decoding finds of a row must be true of the samples that the row has in the end."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from signals import record

import depam_dask as depam
from depam_dask.audio import pcm
from depam_dask.dsp import compiled, rows
from depam_dask.lazy.origin import ORIGIN
from depam_dask.timeline.row_reader import RowReader

pytestmark = pytest.mark.filterwarnings("ignore::depam_dask.DepamWarning")


def loud(frames, channels=1, seed=0):
    """Offset, and with every bit in use, so that a sum in float32 would round."""
    return np.random.default_rng(seed).uniform(-0.3, 0.99, (frames, channels))


def read(folder, **keywords):
    timeline = depam.open_audio(folder, **keywords).encoding[ORIGIN].deployment.timeline
    samples = np.empty((len(timeline), len(timeline.channels), timeline.row_length), np.float32)
    sketches = np.zeros(samples.shape[:2], pcm.SKETCH)
    with RowReader() as reader:
        reader.read(timeline, samples, sketches)
    known = ~np.isnan(sketches["total"])
    np.testing.assert_array_equal(known, ~np.isnan(sketches["peak"]))
    np.testing.assert_array_equal(sketches["total"][known], samples.sum(axis=2, dtype=float)[known])
    np.testing.assert_array_equal(sketches["peak"][known], abs(samples).max(axis=2)[known])
    return known


@settings(max_examples=40)
@given(
    files=st.dictionaries(st.integers(0, 3000), st.integers(1, 2500), min_size=1, max_size=4),
    subtypes=st.lists(st.sampled_from(["PCM_16", "PCM_24", "FLOAT"]), min_size=4, max_size=4),
    channels=st.integers(1, 2),
    zeros=st.sampled_from(["missing", "sound"]),
)
def test_files_that_overlap_end_or_drop_out(tmp_path_factory, files, subtypes, channels, zeros):
    folder = tmp_path_factory.mktemp("in")
    for (start, frames), subtype in zip(files.items(), subtypes, strict=False):
        samples = loud(frames, channels, start)
        samples[1000:1200, -1] = 0
        record(folder, samples, start / 1000, 1000, subtype)
    known = read(folder, segment=0.3, window=64, align="clock", zeros=zeros)
    if compiled.loops and len(files) == 1 and subtype != "FLOAT" and 600 <= frames <= 1000:
        assert known.any()


@pytest.mark.skipif(not compiled.loops, reason="this install had no C compiler")
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24"])
@pytest.mark.parametrize(("channels", "segment"), [(1, 0.7), (1, 150), (3, 150)])
@pytest.mark.parametrize("level", [-1, 0.9999])
def test_long_rows_at_full_scale_in_many_pieces(
    tmp_path, monkeypatch, subtype, channels, segment, level
):
    monkeypatch.setattr(pcm, "_PIECE_BYTES", 200_001)
    samples = np.full((315_000, channels), float(level))
    samples[::1000] = loud(315, channels)
    record(tmp_path, samples, 0, 1000, subtype)
    for lanes in [lanes for lanes in (4, 8, 16) if lanes <= compiled.lanes]:
        monkeypatch.setattr(compiled, "lanes", lanes)
        assert read(tmp_path, segment=segment, window=64)[:2].all()


def test_a_run_has_the_bits_of_the_lazy_cube_which_sums_the_samples_itself(tmp_path):
    for at in (0, 45):
        record(tmp_path / "in", loud(45_000, seed=at), at, 1000, "PCM_24")
    keywords = {"segment": 10, "align": "clock", "window": 256, "features": "psd"}
    stored = depam.run(tmp_path / "in", tmp_path / "out", quiet=True, **keywords)
    lazy = depam.features(depam.open_audio(tmp_path / "in", **keywords))
    xr.testing.assert_equal(stored.psd.compute(), lazy.psd.compute())


def shifted_in_place(chunk):
    chunk += 0.25
    return chunk


@pytest.mark.parametrize("step", [None, shifted_in_place])
def test_to_store_sums_the_samples_only_after_a_step_of_the_users(tmp_path, monkeypatch, step):
    record(tmp_path / "in", loud(40_000), 0, 1000, "PCM_24")
    audio = depam.open_audio(tmp_path / "in", segment=10, window=256, features="psd", chunks=2)
    cube = depam.features(audio.copy(data=audio.data.map_blocks(step)) if step else audio)
    expected, summed, totals = cube.psd.compute(), [], rows._totals
    monkeypatch.setattr(rows, "_totals", lambda some: summed.append(len(some)) or totals(some))
    stored = depam.to_store(cube, tmp_path / "out", quiet=True)
    xr.testing.assert_equal(stored.psd.compute(), expected)
    assert sum(summed) == (4 if step or not compiled.loops else 0)
