"""Reading samples: ±1 floats, and NaN where audio is missing."""

import socket
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np

from depam_dask.audio.audio_file import AudioFile
from depam_dask.audio.byte_source import open_bytes
from depam_dask.audio.formats.header import BadFile, Header
from depam_dask.audio.formats.interface import Decoder, Samples, mark_not_finite
from depam_dask.audio.formats.registry import BUILT_IN, describe_error, registry
from depam_dask.audio.neighbours import Neighbours
from depam_dask.audio.pcm import PcmDecoder, Sketches
from depam_dask.audio.read_ahead import current_read_ahead
from depam_dask.audio.recording import Recording
from depam_dask.errors import DepamError, StorageError, warn


class PluginError(DepamError):
    """A format plug-in is missing or has failed. That is no fault of the file, so it is no gap."""


class Reader:
    """One open recording, for one thread."""

    def __init__(self, recording: Recording, decoder: Decoder) -> None:
        self.problems = decoder.problems
        self._recording = recording
        self._decoder = decoder

    def read_into(
        self,
        first_frame: int,
        channels: Sequence[int],
        out: Samples,
        sketches: Sketches | None = None,
    ) -> None:
        """Fill `out`, of shape (len(channels), frames), from `first_frame` of the file on.

        If the frames are whole rows, their `sketches` may be set too, or else are left as they are.
        """
        decoder, gain = self._decoder, self._recording.gain_factor
        if first_frame < 0 or first_frame + out.shape[1] > self._recording.frames:
            raise IndexError(f"{self._recording.name} does not have all the frames asked for")
        if out.size:
            if ahead := current_read_ahead():
                ahead.turn_to_frame(self._recording.path, first_frame)
            try:
                if sketches is not None and isinstance(decoder, PcmDecoder) and gain == 1:
                    decoder.read_rows(first_frame, channels, out, sketches)
                else:
                    decoder.read_into(first_frame, channels, out)
            except BadFile:
                raise _changed(self._recording) from None
            if ahead:
                ahead.reached(self._recording.path, first_frame + out.shape[1])
            if gain != 1:
                out /= gain


@contextmanager
def open_reader(
    recording: Recording, storage_options: Mapping[str, Any] | None = None
) -> Iterator[Reader]:
    """Open a recording. A failure of the storage is retried, and then raises StorageError."""
    if ahead := current_read_ahead():
        ahead.turn_to(recording)
    with open_bytes(recording.path, storage_options, recording.size) as source:
        source.ahead = partial(ahead.part_at, recording.path) if ahead else None
        source.modified = source.modified or recording.modified  # a URL is not asked again
        source.revision = recording.revision
        file = AudioFile(source, recording.name, Neighbours(storage_options))
        try:
            decoder = _open_decoder(recording, file)
        except BadFile:
            raise _changed(recording) from None
        with closing(decoder):
            yield Reader(recording, decoder)


def _changed(recording: Recording) -> StorageError:
    return StorageError(f"{recording.path} has changed since it was scanned")


def _open_decoder(recording: Recording, file: AudioFile) -> Decoder:
    header = Header(
        frames=recording.frames,
        rate=recording.rate,
        channels=recording.channels,
        bits=recording.bits,
        layout=recording.layout,
    )
    if header.layout:
        return PcmDecoder(file, header)
    for built_in in BUILT_IN:
        if built_in.name == recording.format and built_in.decoder:
            return built_in.decoder(file, header)
    return _PluginDecoder(file, header, recording)


class _PluginDecoder(Decoder):
    """Names the plug-in in its errors, and lets no sample through that it did not write."""

    def __init__(self, file: AudioFile, header: Header, recording: Recording) -> None:
        super().__init__(file, header)
        formats = registry()
        opener = next((p.decoder for p in formats.plugins if p.name == recording.format), None)
        if opener is None:
            message = (
                f"{recording.name} needs the plug-in for the format {recording.format}, which the "
                f"worker on {socket.gethostname()} does not have (its Python is {sys.executable}). "
                "Install the plug-in there, and restart the workers."
            )
            raise PluginError(" ".join((message, *formats.failures)))
        self._failed = f"The {formats.origins[recording.format]} failed on {recording.name}"
        with self._naming_the_plugin():
            self._decoder = opener(file, header)
            self.problems = self._decoder.problems

    def read_into(self, first_frame: int, channels: Sequence[int], out: Samples) -> None:
        out[...] = np.nan
        with self._naming_the_plugin():
            self._decoder.read_into(first_frame, channels, out)
        if not self.problems or np.isinf(out).any():  # otherwise it has explained its NaNs
            mark_not_finite(self, out)

    def close(self) -> None:
        try:
            with self._naming_the_plugin():
                self._decoder.close()
        except PluginError as error:
            warn(str(error))  # its samples are read, and the next file is not to blame

    @contextmanager
    def _naming_the_plugin(self) -> Iterator[None]:
        try:
            yield
        except StorageError:
            raise
        except (Exception, SystemExit) as error:
            cause = describe_error(error)
            raise PluginError(f"{self._failed} ({cause}). Repair that package.") from error
