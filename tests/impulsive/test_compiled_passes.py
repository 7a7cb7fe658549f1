"""The compiled passes of the search, against their twins and at each vector width."""

import numpy as np
import pytest
from made_pulses import found_in, laid, reverberant
from signals import record

from depam_dask.dsp import compiled

pytestmark = [
    pytest.mark.skipif(not compiled.loops, reason="this install had no C compiler"),
    pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::depam_dask.DepamWarning"),
]


@pytest.mark.parametrize(("rate", "band"), [(1000, None), (11025, None), (48000, (20, 20000))])
def test_all_widths_and_the_twins_agree(tmp_path, monkeypatch, rate, band):
    sound = laid(20, np.arange(2, 18, 1.5), reverberant(60, 1, (30, 400), 0.05, rate), 1e-4, rate)
    sound += 0.1
    sound[round(8.1 * rate) : round(8.11 * rate)] = np.nan
    record(tmp_path, sound, 0, rate, "FLOAT")
    table = found_in(tmp_path, band=band)
    assert (len(table), table.missing.sum()) == (11, 1)
    for lanes in [lanes for lanes in (4, 8) if lanes < compiled.lanes]:
        monkeypatch.setattr(compiled, "lanes", lanes)
        assert found_in(tmp_path, band=band).equals(table)
    monkeypatch.setattr(compiled, "loops", None)
    twin = found_in(tmp_path, band=band)
    for name in table.columns.drop("time"):
        np.testing.assert_allclose(table[name], twin[name], rtol=1e-4, err_msg=name)


def singles(count):
    return np.zeros(count, np.float32)


@pytest.mark.parametrize(
    "run", [(-1, 1, 0, 0), (3, 2, 0, 0), (0, 3, 0, 0), (0, 0, 0, 0), (0, 1, -1, 4), (0, 1, 0, 9)]
)
def test_a_run_beyond_its_arrays_is_refused(run):
    arrays = singles(32), singles(8), singles(8), singles(2), np.array(run, np.int64)
    with pytest.raises(ValueError, match="does not fit"):
        compiled.loops.cut_pulses(4, *arrays, singles(16), np.zeros(3))


def test_too_few_values_are_refused():
    for name, *arguments in (
        ("sum_blocks", singles(15), singles(8), np.zeros(6)),
        ("correlate", np.zeros(5), np.zeros(3), np.zeros(4)),
        ("lower_or_raise", False, singles(111), singles(96), singles(2)),
        ("lower_or_raise", True, singles(6), singles(96), singles(32)),
    ):
        with pytest.raises(ValueError, match="too few"):
            getattr(compiled.loops, name)(4, *arguments)
