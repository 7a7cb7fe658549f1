"""The Dask layer: one measurement mapped over the chunks of an array."""

import operator
import uuid
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from depam_dask.measure.measurement import Measurement, Values


def measure_chunks(measurement: Measurement, samples: Any) -> tuple[Any, ...]:
    """Each variable of (time, channel, sample) audio; lazy if that is.

    Only blockwise layers are made. `apply_gufunc` would list a task for each chunk and variable,
    which takes seconds for a year.
    """
    if not isinstance(samples, da.Array):
        return tuple(measurement(np.asarray(samples)).values())
    token = uuid.uuid4().hex
    measured = da.blockwise(
        *(_MeasureChunk(measurement, token), "t", samples, "tcs"),
        name=f"measure-{token}",
        meta=np.empty(0, object),
        align_arrays=False,
    )
    variables = []
    for name, variable in measurement.variables().items():
        axes = dict(zip("cf", variable.values.shape[1:], strict=False))
        variables.append(
            da.blockwise(
                *(operator.getitem, ("t", *axes), measured, "t", name, None),
                name=f"take-{name}-{token}",
                new_axes=axes,
                meta=variable.values,
                align_arrays=False,
            )
        )
    return tuple(variables)


@dataclass(frozen=True, eq=False)
class _MeasureChunk:
    measurement: Measurement
    token: str

    def __call__(self, chunks: list[list[NDArray[np.floating]]]) -> Values:
        ((samples,),) = chunks  # Dask gives a list along each axis that the result lacks
        return self.measurement(samples)

    def __dask_tokenize__(self) -> str:
        return self.token
