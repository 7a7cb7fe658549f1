"""Finding and decoding single frames of a FLAC stream (RFC 9639), here called blocks.

libsndfile does the decoding, from memory. We find the blocks ourselves, since its own seeking
loses sound blocks near a damaged one, and it takes a failed read for the end of the stream.
"""

import io
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_BLOCK_SIZES = (0, 192, 576, 1152, 2304, 4608, 0, 0, *(256 << n for n in range(8)))
_RATES = (0, 88200, 176400, 192000, 8000, 16000, 22050, 24000, 32000, 44100, 48000, 96000)
_BITS = (0, 8, 12, -1, 16, 20, 24, 32)
_LONGEST_BLOCK_HEADER = 16


class Stream(NamedTuple):
    """The facts of STREAMINFO, and where the audio lies."""

    info: bytes  # STREAMINFO itself
    offset: int  # of the first block
    smallest_block: int
    largest_block: int
    rate: int
    channels: int
    bits: int
    frames: int  # 0 if unknown
    origin: int = 0  # the first block's number: not 0 in a stream cut out of a longer one

    @property
    def block_bytes(self) -> int:
        """More than any block takes: twice its plain samples."""
        return self.largest_block * self.channels * self.bits // 4 + 256


class Block(NamedTuple):
    """What looks like the head of a block. Only decoding proves that it is one."""

    position: int  # in the bytes that were searched
    first: int
    frames: int

    @property
    def end(self) -> int:
        return self.first + self.frames


def find_blocks(data: bytes, stream: Stream) -> list[Block]:
    """Every block header in `data` that has a right checksum and suits the stream."""
    positions: list[int] = []
    for parity in range(min(2, len(data))):
        pairs = np.frombuffer(data, "<u2", (len(data) - parity) // 2, parity)
        positions += (2 * np.flatnonzero(pairs | 0x0100 == 0xF9FF) + parity).tolist()
    blocks = (parse_block(data, position, stream) for position in sorted(positions))
    return [block for block in blocks if block]


def parse_block(data: bytes, position: int, stream: Stream) -> Block | None:
    """The block whose header is at `position`, if there is one."""
    head = data[position : position + _LONGEST_BLOCK_HEADER].ljust(_LONGEST_BLOCK_HEADER, b"\0")
    size_code, rate_code, channel_code = head[2] >> 4, head[2] & 15, head[3] >> 4
    if (
        head[0] != 0xFF
        or head[1] | 1 != 0xF9
        or head[3] & 1
        or _BITS[head[3] >> 1 & 7] not in (0, stream.bits)
        or (2 if 8 <= channel_code <= 10 else channel_code + 1) != stream.channels
        or (rate_code < 12 and _RATES[rate_code] not in (0, stream.rate))
    ):
        return None

    # The number is coded like a UTF-8 character: leading ones count its bytes.
    ones = 8 - (head[4] ^ 0xFF).bit_length()
    if ones in (1, 8):
        return None
    number, at = head[4] & (0x7F >> ones), 4 + max(ones, 1)
    for byte in head[5:at]:
        number = number << 6 | byte & 0x3F

    frames = _BLOCK_SIZES[size_code]
    if size_code in (6, 7):
        frames = int.from_bytes(head[at : at + size_code - 5], "big") + 1
        at += size_code - 5
    at += (rate_code >= 12) + (rate_code >= 13)
    table, checksum = _crc8_table(), 0
    for byte in head[: at + 1]:
        checksum = table[checksum ^ byte]
    if checksum or not 0 < frames <= stream.largest_block:
        return None
    counts_blocks = not head[1] & 1 and stream.smallest_block == stream.largest_block
    first = number * stream.largest_block if counts_blocks else number
    return Block(position, first - stream.origin, frames)


def decode_blocks(data: bytes, run: list[Block], stream: Stream) -> NDArray[np.float32] | None:
    """The (frames, channels) samples of consecutive blocks, or None if any is damaged."""
    import soundfile

    # STREAMINFO alone, without the length and the MD5 of the whole stream.
    prefix = (
        b"fLaC\x80\x00\x00\x22" + stream.info[:13] + bytes([stream.info[13] & 0xF0]) + bytes(20)
    )
    body = memoryview(data)[run[0].position : run[-1].position + stream.block_bytes]
    samples = np.empty((run[-1].end - run[0].first, stream.channels), np.float32)
    try:
        with _forward_only_file()(io.BytesIO(prefix + body)) as decoder:
            count = decoder.buffer_read_into(samples, "float32")
    except soundfile.SoundFileError:
        return None
    return samples if count == len(samples) else None


@cache
def _forward_only_file() -> Any:
    import soundfile

    class ForwardOnlyFile(soundfile.SoundFile):
        """soundfile seeks after each read of a file that says it can."""

        def seekable(self) -> bool:
            return False

    return ForwardOnlyFile


@cache
def _crc8_table() -> list[int]:
    table = list(range(256))
    for _ in range(8):
        table = [(value << 1 ^ (0x07 if value & 0x80 else 0)) & 0xFF for value in table]
    return table
