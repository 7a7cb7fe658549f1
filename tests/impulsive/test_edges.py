"""Pulses at the edges of rows, chunks, tasks, files and gaps."""

import numpy as np
import pytest
from distributed import Client
from made_pulses import RATE, assert_levels, coloured, found_in, laid, reverberant, ringing
from signals import MIDNIGHT, noise, record, tone

import depam_dask as depam
from depam_dask.compute import workers
from depam_dask.impulsive import tasks
from depam_dask.timeline import row_reader

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::depam_dask.DepamWarning")


def write(folder, sound, *parts, rate=RATE, at=0):
    for first, stop in parts:
        record(folder, sound[round(first * rate) : round(stop * rate)], at + first, rate, "FLOAT")


@pytest.mark.parametrize(("rate", "band"), [(2000, None), (2048, (20, 900)), (3001, (9, 900))])
def test_no_result_depends_on_chunks_tasks_or_workers(tmp_path, monkeypatch, rate, band):
    random = np.random.default_rng(5)
    moments = np.cumsum(random.choice([0.4, 0.6, 1.5, 9], 90, p=[0.3, 0.3, 0.3, 0.1]))
    falls, sizes = random.choice([4, 15, 60, 200], 90), 10 ** random.uniform(-3.3, -1, 90)
    pulses = [reverberant(f, 7, (30, 700), s, rate) for f, s in zip(falls, sizes, strict=True)]
    sound = laid(260, moments, pulses, 1e-4, rate) + tone(260, 0.2, 0.01, rate) + 0.02
    sound = np.transpose([sound, np.roll(sound, 37 * rate + 11)])
    write(tmp_path, sound, (0, 60.5), (60, 99.75), (100, 130), (165, 260), rate=rate, at=-75)
    whole = found_in(tmp_path, band=band, workers=1)
    assert len(whole) > 25
    for rows, task_rows in ((1, 100), (3, 4), (30, 1)):
        monkeypatch.setattr(tasks, "_MOST_ROWS", rows)
        samples = task_rows * 20 * rate
        monkeypatch.setattr(workers.Threads, "task_samples", lambda *_, n=samples: n)
        assert found_in(tmp_path, band=band, workers=2).equals(whole)


def test_a_cluster_gives_the_same(tmp_path):
    here = found_in(tmp_path, laid(100, np.arange(1, 99, 1.5), ringing()), workers=1)
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, processes=False, **on_loopback) as client:
        there = found_in(tmp_path)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert there.equals(here)
    assert len(here) == 66


@pytest.mark.parametrize("band", [None, (0, 1500)])
def test_a_pulse_across_files_and_midnight_is_found_once_and_whole(tmp_path, band):
    moments, pulse = [9.999, 19.97, 29.99, 39.9, 50], ringing(decay=0.1)
    write(tmp_path, laid(60, moments, pulse), (0, 20), (20, 30), (30, 30.1), (30.1, 60), at=-30)
    table = found_in(tmp_path, band=band)
    assert_levels(table, pulse, 0.005, ["sel", "spl90"])
    assert table["at"].to_numpy() == pytest.approx(np.add(moments, -30), abs=0.01)
    assert not table.missing.any()


@pytest.mark.parametrize("band", [None, (0, 1500)])
def test_pulses_that_touch_missing_audio_are_marked(tmp_path, band):
    moments, pulse = [0, 5, 9.9, 19.9, 25, 29.95, 39, 45, 49.98, 55, 59.9], ringing(decay=0.1)
    sound = laid(60, moments, pulse, 1e-4) + tone(60, 0.15, 0.01, RATE) + 0.1
    write(tmp_path, sound, (0, 10), (20, 30), (30.001, 40), (44, 50.3), (50, 60))
    with pytest.warns(depam.DepamWarning, match="6 of the 11 pulses touch missing audio"):
        table = found_in(tmp_path, band=band)
    assert table.missing.tolist() == [1, 0, 1, 1, 0, 1, 0, 0, 1, 0, 1]
    assert_levels(table[~table.missing], pulse)
    cut = RATE // 10
    assert_levels(table.iloc[[2, 3, 8]], [pulse[:cut], pulse[cut:], pulse], 0.05, ["sel"])


def test_a_click_at_the_very_edge_of_a_gap_is_found(tmp_path):
    write(tmp_path, laid(30, [9.996, 20.012], ringing(900, 0.001)), (0, 10.003), (20.01, 30))
    table = found_in(tmp_path)
    assert_levels(table, ringing(900, 0.001))
    assert table.missing.all()


@pytest.mark.parametrize("band", [None, (500, 1500)])
def test_gaps_and_splices_in_swell_are_no_pulses(tmp_path, band):
    sound = 1e-4 * coloured(100) + tone(100, 0.15, 0.03, RATE) + tone(100, 50, 3e-3, RATE) + 0.2
    for first, at in ((0, 0), (20, 19.7), (40, 39.75), (60, 59.751), (80, 200)):
        record(tmp_path, sound[first * RATE :][: 20 * RATE], at, RATE, "FLOAT")
    assert found_in(tmp_path, band=band).empty


def test_zeros_and_samples_that_are_no_numbers_are_missing_audio(tmp_path):
    sound = laid(20, [3, 8, 13, 17], ringing(decay=0.1), 1e-4)
    sound[round(3.1 * RATE) : round(3.25 * RATE)] = 0
    sound[[round(8.01 * RATE), round(13.005 * RATE)]] = np.nan, np.inf
    table = found_in(tmp_path, sound, zeros="missing")
    assert table.missing.tolist() == [True, True, True, False]
    assert_levels(table[1:], ringing(decay=0.1), 0.1, ["sel"])


def test_ranges_of_time_share_out_the_pulses_whole(tmp_path):
    sound = laid(200, np.arange(1, 199, 1.5), ringing(decay=0.1))
    write(tmp_path, sound, (0, 100.05), (100.05, 200))
    whole, cut = found_in(tmp_path), f"{MIDNIGHT:%F} 00:01:40.05"
    before, after = found_in(tmp_path, end=cut), found_in(tmp_path, start=cut)
    assert before.equals(whole[:67])
    assert after.equals(whole[67:].reset_index(drop=True))
    record(tmp_path, np.zeros(1000), 200, rate=1000)
    assert found_in(tmp_path, end=f"{MIDNIGHT:%F} 00:03:20").equals(whole)


def test_a_file_that_cannot_be_read_gives_no_short_count(tmp_path, monkeypatch):
    write(tmp_path / "a", laid(40, [5, 25], ringing()), (0, 20), (20, 40))
    open_reader = row_reader.open_reader

    def failing(recording, options):
        if "000020" in recording.name:
            raise depam.StorageError(f"{recording.name}: Input/output error.")
        return open_reader(recording, options)

    monkeypatch.setattr(row_reader, "open_reader", failing)
    with pytest.raises(depam.StorageError, match=r"000020.* No pulse is given"):
        depam.pulses(tmp_path / "a", tmp_path / "out.csv", quiet=True)
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


@pytest.mark.parametrize(("seconds", "at"), [(40, 69.99), (40, 69.98), (0.01, 49.99)])
def test_audio_that_resumes_in_the_last_block_that_is_searched(tmp_path, seconds, at):
    record(tmp_path, noise(40))
    record(tmp_path, noise(seconds, seed=1), at)
    assert found_in(tmp_path).empty
