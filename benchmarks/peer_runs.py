"""One peer's hybrid millidecades of one file. Arguments: peer, file. Prints the seconds taken."""

import sys
import time
from collections.abc import Callable


def pypam(path: str) -> Callable[[], int]:
    from pyhydrophone.hydrophone import Hydrophone
    from pypam.acoustic_file import AcuFile

    recorder = Hydrophone("bench", "", 0, -170, 0, 2, string_format="bench_%Y%m%d_%H%M%S")

    def run() -> int:
        file = AcuFile(path, recorder, p_ref=1)
        bands = file.hybrid_millidecade_bands(nfft=file.fs, binsize=60, band=[0, file.fs / 2])
        return len(bands["millidecade_bands"])

    return run


def uwacan(path: str) -> Callable[[], int]:
    import soundfile
    import uwacan

    def run() -> int:
        samples, rate = soundfile.read(path)
        audio = uwacan.TimeData(samples, samplerate=rate, start_time="2023-01-01T00:00:00Z")
        frames = uwacan.analysis.Spectrogram.analyze_timedata(
            audio, bands_per_decade=1000, hybrid_resolution=1, max_frequency=rate / 2
        )
        return frames.data.resample(time="60s").mean().sizes["time"]

    return run


if __name__ == "__main__":
    run = {"pypam": pypam, "uwacan": uwacan}[sys.argv[1]](sys.argv[2])
    run()  # Numba compiles here, and that is not counted
    began = time.perf_counter()
    minutes = run()
    print(time.perf_counter() - began, minutes)
