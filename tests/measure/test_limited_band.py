"""What the features mean after --resample, and with --frequency-range."""

import json

import distributed
import numpy as np
import pytest
import xarray as xr
from signals import decibels, noise, record, tone

import depam_dask as depam

pytestmark = pytest.mark.filterwarnings("ignore::depam_dask.DepamWarning")

RATE = 16_000
ROWS = {"segment": 4, "align": "clock", "window": "1s", "taper": "hann"}
ALL = {"features": "psd,hmd,tol,spl,leq,sel", "bands": "10-100,100-948"}


def measured(folder, **keywords):
    return depam.features(depam.open_audio(folder, **ROWS | keywords)).compute()


@pytest.fixture
def sea(tmp_path):
    record(tmp_path / "in", noise(12, RATE), rate=RATE)
    return tmp_path / "in"


@pytest.mark.parametrize("curve", [None, {"frequency": [0, 8000], "sensitivity": [-170, -150]}])
def test_every_level_that_is_given_is_that_of_the_full_rate(sea, curve):
    keywords = ALL | {"calibration_curve": curve, "keep_dc": True}
    low, full = (
        measured(sea, resample=r, **keywords).isel(time=1, channel=0) for r in (2000, None)
    )
    assert (low.frequency[-1], low.tol_band_nominal[-1]) == (948, 800)
    assert 946 < low.hmd_band_upper[-1] <= 948
    for name in ("psd", "hmd", "tol", "band_spl"):
        xr.testing.assert_allclose(low[name], full[name].reindex_like(low[name]), rtol=0, atol=0.01)
    assert low.spl.frequency_range == [0, 948.5]
    assert float(low.spl) == pytest.approx(
        decibels((10 ** (full.psd[:949].values / 10)).sum()), abs=1e-3
    )


def test_a_tone_on_the_filters_slope_is_in_no_spectral_level_and_leq_tells_of_it(tmp_path):
    record(tmp_path, tone(12, 100, 0.01, RATE) + tone(12, 975, 0.1, RATE), rate=RATE)
    with pytest.warns(depam.DepamWarning, match="950 to 1000 Hz counts only in part in leq and"):
        row = measured(tmp_path, resample=2000, **ALL).isel(time=1, channel=0)
    assert float(row.spl) == pytest.approx(-40, abs=0.01)
    assert float(row.band_spl[1]) < -40
    assert float(row.leq) == pytest.approx(decibels(0.01**2 + (0.1 / 2) ** 2), abs=0.01)


def test_the_last_bin_of_a_short_window_is_not_lowered(tmp_path):
    record(tmp_path, noise(100, 4000), rate=4000)
    levels = measured(tmp_path, resample=2000, segment=100, window=32, features="psd").psd[0, 0]
    assert levels.frequency[-1] == 812.5
    np.testing.assert_allclose(levels[1:], decibels(0.05**2 / 2000), atol=0.15)


@pytest.mark.parametrize("curve", [None, {"frequency": [0, 8000], "sensitivity": [-170, -170]}])
@pytest.mark.parametrize(("hertz", "inside"), [(30, True), (940, True), (1000.5, False)])
def test_broadband_levels_cover_the_band_that_they_state(tmp_path, hertz, inside, curve):
    record(
        tmp_path, tone(12, hertz, 0.1, RATE) + tone(12, 3000, 0.5, RATE), rate=RATE, subtype="FLOAT"
    )
    cube = measured(tmp_path, resample=2000, features="spl,leq,sel", calibration_curve=curve)
    levels = np.ravel([cube.spl[1], cube.leq[1], cube["sel"][1] - decibels(4)]) - 170 * bool(curve)
    assert abs(levels + 20).max() < 0.01 if inside else levels.max() < -120
    assert cube.leq.frequency_range == [0, 950]
    assert "from 950 to 1000 Hz counts in part" in cube["sel"].comment


def test_spl_has_nothing_of_the_filters_slope(tmp_path):
    record(tmp_path, tone(12, 970, 0.1, RATE), rate=RATE, subtype="FLOAT")
    assert measured(tmp_path, resample=2000, features="spl").spl[1] < -120


@pytest.mark.parametrize(
    ("keywords", "told"),
    [
        *(
            ({"features": name}, f"{name} can't be measured.*second run without")
            for name in ("peak", "kurtosis", "sel_weighted", "clipped")
        ),
        ({"bands": "10-960"}, "ends at 948 Hz"),
        ({"tol_range": (950, 1000)}, "up to 948 Hz"),
        ({"frequency_range": (960, 990)}, "no frequency of psd, which goes from 0 to 948 Hz"),
        ({"window": 4, "features": "spl"}, "too short"),
    ],
)
def test_what_the_filter_would_falsify_is_refused(sea, tmp_path, keywords, told):
    with pytest.raises(depam.InputError, match=told):
        depam.run(sea, tmp_path / "out", resample=2000, **ROWS | keywords)
    assert not (tmp_path / "out").exists()


def test_a_users_feature_gets_only_untouched_bins_and_is_labelled(sea):
    def last(segments):
        return np.full(
            segments.psd.shape[:2], segments.frequency[segments.psd.shape[2] - 1 :].item()
        )

    top = depam.Feature("top", last, units="Hz")
    cube = measured(sea, resample=2000, features=[top, "psd"], frequency_range=(10, 20))
    assert (cube.top == 948).all()
    assert "resampled to 2000 Hz" in cube.top.comment


def test_the_passband_outlasts_arithmetic_that_drops_the_attributes(sea):
    audio = depam.open_audio(sea, resample=2000, segment=4)
    doubled = audio * 2
    doubled.attrs = {}
    cube = depam.features(doubled, "psd", sample_rate=2000, window="1s")
    assert cube.frequency[-1] == 948


def test_the_command_dask_workers_and_the_lazy_cube_agree(tmp_path, cli):
    for index, rate in enumerate((RATE, RATE, 44_100, 2000)):
        record(tmp_path / "in", noise(8, rate, seed=index), 8 * index, rate)
    flags = [
        "--resample",
        "2000",
        "--frequency-range",
        "10",
        "500",
        "--preset",
        "hmd",
        "--segment",
        "4",
    ]
    said = cli("run", tmp_path / "in", "-o", tmp_path / "a", *flags).output
    assert "resampled to 2000 Hz (flat up to 950 Hz)" in said
    stored = depam.open_store(tmp_path / "a")
    assert (
        stored.attrs["sample_rate"]
        == json.loads(stored.attrs["depam_settings"])["resample"]
        == 2000
    )
    keywords = {"resample": 2000, "frequency_range": (10, 500), "preset": "hmd", "segment": 4}
    lazy = depam.features(depam.open_audio(tmp_path / "in", chunks=3, **keywords))
    xr.testing.assert_equal(depam.to_store(lazy, tmp_path / "b", quiet=True), stored)
    with distributed.Client(processes=False, threads_per_worker=2, dashboard_address=None):
        config = tmp_path / "a" / "_depam" / "settings.toml"
        xr.testing.assert_equal(depam.run(tmp_path / "in", tmp_path / "c", config=config), stored)


def test_the_self_check_finds_leakage_and_nothing_in_plain_noise(sea, tmp_path):
    record(
        tmp_path / "swell", tone(12, 0.3, 0.5, RATE) + noise(12, RATE, rms=1e-4)[:, 0], rate=RATE
    )
    for folder, kinds in ((sea, set()), (tmp_path / "swell", {"leakage"})):
        rows = {"resample": 2000, "frequency_range": (10, 900), "segment": 6, "window": 256}
        cube = depam.features(depam.open_audio(folder, **rows), "psd,spl", check=True)
        assert {found["kind"] for found in json.loads(cube.attrs["depam_findings"])} == kinds


def test_a_range_keeps_a_part_of_psd_and_hmd_and_changes_nothing(sea):
    part, whole = (measured(sea, frequency_range=r, **ALL) for r in ((10, 2000), None))
    assert part.frequency[[0, -1]].values.tolist() == [10, 1999]
    assert (part.hmd_band[0], part.sizes["hmd_band"]) == (10, 1088)  # 425 of 1 Hz, and 663 more
    xr.testing.assert_equal(part, whole.sel(frequency=part.frequency, hmd_band=part.hmd_band))
    to_the_end = measured(sea, frequency_range=(10, 8000), **ALL)
    assert (to_the_end.frequency[-1], to_the_end.hmd_band_upper[-1]) == (8000, 8000)


def test_later_steps_give_only_whole_bands_of_a_range(tmp_path):
    record(tmp_path / "in", noise(60, 4000), rate=4000)
    keywords = {"preset": "hmd", "features": "hmd", "quiet": True}
    whole = depam.run(tmp_path / "in", tmp_path / "a", **keywords)
    part = depam.run(tmp_path / "in", tmp_path / "b", frequency_range=(60, 1000), **keywords)
    bands = part.depam.third_octaves().tol
    assert bands.tol_band_nominal[[0, -1]].values.tolist() == [80, 800]
    xr.testing.assert_allclose(bands, whole.depam.third_octaves().tol.reindex_like(bands))
    with pytest.raises(depam.InputError, match="63 and 125 Hz"):
        part.depam.msfd()
    depam.export(tmp_path / "b", tmp_path / "days", format="ncei")
    with xr.open_dataset(next((tmp_path / "days").iterdir())) as day:
        np.testing.assert_array_equal(
            day.psd[0], whole.hmd.sel(hmd_band=day.frequency.values)[0, 0]
        )


def test_a_format_without_frequencies_tells_of_a_range(sea, tmp_path):
    depam.run(sea, tmp_path / "out", frequency_range=(10, 100), quiet=True, **ROWS)
    with pytest.warns(depam.DepamWarning, match="welch holds only 10 to 99 Hz"):
        depam.export(tmp_path / "out", tmp_path / "out.json", format="featureengine")
