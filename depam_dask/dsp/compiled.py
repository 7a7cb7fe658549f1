"""The compiled modules. Each is None where the install had no C compiler, or is out of date."""

import importlib
from types import ModuleType

from depam_dask.errors import warn


def _built(name: str, *functions: str) -> ModuleType | None:
    """An editable install keeps its old modules when the source changes.

    They are told by the functions that they lack, so rename a function when its arguments change.
    """
    try:
        module = importlib.import_module(f"depam_dask.dsp.{name}")
    except ImportError:
        return None
    if all(hasattr(module, function) for function in functions):
        return module
    warn(
        f"{module.__file__} was compiled from another version of depam_dask, so it is not used "
        "and runs are slower. To compile it again, run `pip install -e .` in the source folder."
    )
    return None


loops = _built(
    "_loops",
    *("most_lanes", "run_plan", "sum_rows", "sum_bands", "predict_backwards"),
    *("decode_rows", "sum_blocks", "cut_pulses", "find_crossings", "correlate", "lower_or_raise"),
)
x3 = _built("_x3", "find_chunks", "decode_chunks")  # for SoundTrap's .sud files
flac = _built("_flac", "decode_packets")

# The floats in a vector. Every width gives the same bits.
lanes: int = loops.most_lanes() if loops else 0
