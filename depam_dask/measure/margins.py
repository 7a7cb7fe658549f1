"""The audio around a row, for features that need their neighbours' samples.

A feature declares its `Margin`. Whoever cuts the rows into chunks adds that many rows to each end
of a chunk, so a row sees the same samples in any chunk. Resuming redoes the rows beside a change.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from depam_dask.measure.method import Signal


class Margin(NamedTuple):
    """How much is needed on each side of a row: samples, or rows."""

    before: int = 0
    after: int = 0

    def in_rows(self, signal: Signal) -> "Margin":
        return Margin(*(-(-samples // signal.row_step) for samples in self))

    def around(self, rows: slice, n_rows: int) -> tuple[slice, slice]:
        """These rows with their neighbours, and where they lie among those."""
        start, stop = max(0, rows.start - self.before), min(n_rows, rows.stop + self.after)
        return slice(start, stop), slice(rows.start - start, rows.stop - start)

    def reach(self, changed: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The rows that see any of the `changed` ones."""
        counts, rows = np.concatenate([[0], np.cumsum(changed)]), np.arange(len(changed))
        last = np.minimum(rows + self.after + 1, len(changed))
        return counts[last] > counts[np.maximum(rows - self.before, 0)]


@dataclass(frozen=True, eq=False)
class Chunk:
    """The rows to measure, which are `own`, among their neighbours."""

    samples: NDArray[np.floating]  # (time, channel, sample)
    times: NDArray[np.int64]
    own: slice
    sketches: NDArray[np.void] | None = None  # (time, channel): what decoding has found

    def before(self, index: int, count: int, signal: Signal) -> NDArray[np.floating]:
        """The samples before an own row, as (channel, sample); NaN beyond a break in time."""
        row, left = index + (self.own.start or 0), count
        past = np.full((self.samples.shape[1], count), np.nan, self.samples.dtype)
        for earlier in range(row - 1, max(-1, row - 1 - Margin(count).in_rows(signal).before), -1):
            if not (lead := self._lead(earlier, signal)):
                break
            taken = min(lead, left)
            past[:, left - taken : left] = self.samples[earlier, :, lead - taken : lead]
            left -= taken
        return past

    def _lead(self, row: int, signal: Signal) -> int:
        """How many of a row's samples come before the next row, or 0 if that does not follow on."""
        samples = (int(self.times[row + 1]) - int(self.times[row])) * signal.rate / 1e9
        if abs(samples - signal.row_step) < 1:
            return signal.row_step
        lead = round(samples)  # as after a file's short last row; files that overlap do not join
        ends_there = 0 < lead < signal.row_length and np.isnan(self.samples[row, :, lead]).all()
        return lead if ends_there else 0
