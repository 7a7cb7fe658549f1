"""Between powers and decibels."""

from typing import Any

import numpy as np


def to_level(power: Any) -> Any:
    """``10·log10(power)`` of an array or a DataArray; zero power gives −inf, with no warning."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(power)


def to_power(level: Any) -> Any:
    """The inverse of `to_level`."""
    return 10 ** (level / 10)
