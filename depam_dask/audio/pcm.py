"""Plain interleaved samples to ±1 floats, equal to libsndfile's."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from depam_dask.audio.audio_file import AudioFile
from depam_dask.audio.formats.header import Header, PcmLayout
from depam_dask.audio.formats.interface import Decoder, Samples, mark_not_finite
from depam_dask.dsp import compiled

# Of one channel in one row: the exact sum of the samples, and the largest without its sign.
# Decoding finds them almost for free, and a later pass would have to read the memory again.
SKETCH = np.dtype([("total", float), ("peak", float)])
Bytes = NDArray[np.uint8]
Sketches = NDArray[np.void]

_PIECE_BYTES = 3 << 19  # it fits the last-level cache; less would cost more in Python


class PcmDecoder(Decoder):
    """The decoder of every file whose header has a layout."""

    def __init__(self, file: AudioFile, header: Header) -> None:
        super().__init__(file, header)
        assert header.layout
        self._layout = layout = header.layout
        self._frame_bytes = layout.width * header.channels
        self._piece_frames = _PIECE_BYTES // self._frame_bytes
        self._buffer = np.empty(self._piece_frames * self._frame_bytes, np.uint8)

    def read_into(self, first_frame: int, channels: Sequence[int], out: Samples) -> None:
        for raw, done, stop in self._pieces(first_frame, out.shape[1]):
            decode_pcm(raw, self._layout, self.header.channels, channels, out[:, done:stop])
            if self._layout.kind == "float":
                mark_not_finite(self, out[:, done:stop])

    def read_rows(
        self, first_frame: int, channels: Sequence[int], out: Samples, sketches: Sketches
    ) -> None:
        """Read adjacent rows. The compiled code also sets their sketches, as (row, channel)."""
        if not (compiled.loops and _is_common(self._layout, out)):
            return self.read_into(first_frame, channels, out)
        found, length = np.zeros(sketches.shape[::-1], SKETCH), out.shape[1] // len(sketches)
        for raw, done, stop in self._pieces(first_frame, out.shape[1]):
            frames = compiled.lanes, raw, self._layout.width, self.header.channels
            for channel, row, sketch in zip(channels, out[:, done:stop], found, strict=True):
                compiled.loops.decode_rows(*frames, channel, row, sketch, length, done)
        sketches[:] = found.T

    def _pieces(self, first_frame: int, frames: int) -> Iterator[tuple[Bytes, int, int]]:
        """The bytes of some frames, and where these begin and end among all."""
        offset = self._layout.offset + first_frame * self._frame_bytes
        until = offset + frames * self._frame_bytes
        for done in range(0, frames, self._piece_frames):
            stop = min(done + self._piece_frames, frames)
            raw = self._buffer[: (stop - done) * self._frame_bytes]
            self.file.read_into(offset + done * self._frame_bytes, raw.data, until)
            yield raw, done, stop


def decode_pcm(
    raw: Bytes,
    layout: PcmLayout,
    n_channels: int,
    channels: Sequence[int],
    out: Samples,
) -> None:
    """Fill `out`, of shape (len(channels), frames), from exactly that many frames in `raw`.

    Floats pass as they are, infinite or not.
    """
    if compiled.loops and _is_common(layout, out):
        frames, unused = (compiled.lanes, raw, layout.width, n_channels), np.zeros(1, SKETCH)
        for row, channel in zip(out, channels, strict=True):
            compiled.loops.decode_rows(*frames, channel, row, unused, len(row), 0)
        return
    order = ">" if layout.big_endian else "<"
    samples = raw.reshape(-1, n_channels, layout.width)
    if layout.width == 3:
        # Each sample is read as four bytes, and its neighbour's byte is shifted out.
        padded = np.empty(len(raw) + 2, np.uint8)
        padded[1:-1] = raw
        strides = samples.strides[:2]
        words = np.ndarray(samples.shape[:2], f"{order}i4", padded, int(layout.big_endian), strides)
    for row, channel in zip(out, channels, strict=True):
        if layout.width == 3:
            values = words[:, channel] >> 8
        else:
            values = samples.view(f"{order}{layout.kind[0]}{layout.width}")[:, channel, 0]
        with np.errstate(over="ignore", invalid="ignore"):
            row[:] = values
        if layout.kind == "uint":
            row -= 128
        if layout.kind != "float":
            row *= 2.0 ** (1 - 8 * layout.width)


def _is_common(layout: PcmLayout, out: Samples) -> bool:
    """Whether the compiled code has a loop for it."""
    common = layout.kind == "int" and layout.width in (2, 3) and not layout.big_endian
    return common and out.dtype == np.float32
