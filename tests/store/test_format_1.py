"""format_1.zarr was written by the first release. It is never to be written again.

It holds every feature, in 2 s rows on the clock, of two files of two channels at 200 Hz: a 25 Hz
tone of 120 dB (100 dB in channel 1) from 00:00:00 to 00:00:03 and from 00:00:06 to 00:00:08. A
third file was empty.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from signals import seconds_after_midnight

import depam_dask as depam

STORE = Path(__file__).with_name("format_1.zarr")


@pytest.mark.parametrize("opener", [depam.open_store, xr.open_zarr])
def test_it_opens_whole(opener):
    cube = opener(STORE).load()
    assert cube.depam_format_version == 1
    assert seconds_after_midnight(cube) == [0, 2, 4, 6]
    assert cube.effort.values.tolist() == [2, 1, 0, 2]
    level = np.array([[120, 100], [120, 100], [np.nan, np.nan], [120, 100]])
    exposure = level + 10 * np.log10([[2], [1], [1], [2]])
    in_its_bin = level - 10 * np.log10(1.5)  # a Hann window's noise bandwidth
    expected = {
        "spl": (cube.spl, level),
        "tol": (cube.tol.isel(tol_band=cube.tol_band_nominal == 25).squeeze(), level),
        "band_spl": (cube.band_spl.squeeze(), level),
        "psd": (cube.psd.sel(frequency=25), in_its_bin),
        "hmd": (cube.hmd.sel(hmd_band=25), in_its_bin),
        "peak": (cube.peak, level + 3.01),
        "sel": (cube["sel"], exposure),
        "sel_weighted": (cube.sel_weighted.sel(hearing_group="LF"), exposure - 16.36),
        "kurtosis": (cube["kurtosis"], level * 0 + 1.5),
        "clipped": (cube.clipped, level * 0),
    }
    assert expected.keys() == cube.data_vars.keys() - {"effort"}
    for name, (found, value) in expected.items():
        tolerance = 0.2 if name == "sel_weighted" else 0.01
        np.testing.assert_allclose(found, value, atol=tolerance, rtol=0, err_msg=name)


def test_its_record_is_read():
    state = depam.status(STORE)
    assert (state.complete, state.files, len(state.gaps), len(state.problems)) == (True, 3, 1, 1)
    assert state.settings["sensitivity"] == [-170, -150]
