"""What can be measured of resampled audio, and which frequencies a broadband value covers."""

from collections.abc import Callable, Mapping
from typing import Any

from depam_dask.errors import InputError
from depam_dask.measure.method import Method
from depam_dask.measure.registry import Entry

_OF_THE_WHOLE_BAND = {
    "peak": "the filter lowers a peak",
    "kurtosis": "the filter smooths pulses",
    "sel_weighted": "the weightings reach above the frequencies that are kept",
    "clipped": "the filter hides the samples that are at full scale",
}


def check_resampled(
    method: Method, entries: Mapping[str, Entry], warn: Callable[[str], Any]
) -> None:
    """Refuse a feature that would have its usual name and another meaning, or else tell of it."""
    if not method.signal.passband:
        return
    if names := [name for name in entries if name in _OF_THE_WHOLE_BAND]:
        causes = "; ".join(_OF_THE_WHOLE_BAND[name] for name in names)
        raise InputError(
            f"{', '.join(names)} can't be measured after --resample: {causes}. Leave "
            f"{'them' if names[1:] else 'it'} out here, and make a second run without --resample."
        )
    if method.highest_frequency(method.windowing) <= 0:
        raise InputError("--window is too short for a spectrum after --resample. Lengthen it.")
    if names := [name for name in entries if name in ("leq", "sel")]:
        passband, nyquist = method.signal.passband, method.signal.rate / 2
        warn(
            f"After --resample, sound from {passband:.10g} to {nyquist:.10g} Hz counts only in "
            f"part in {' and '.join(names)}, and no sound above. For a band with a sharp edge, "
            "use spl or --bands."
        )


def band_attributes(name: str, entry: Entry, method: Method) -> dict[str, Any]:
    """For a variable that has no axis of frequency to tell."""
    rate, passband = method.signal.rate, method.signal.passband
    fading = f"Sound from {passband:.10g} to {rate / 2:.10g} Hz counts in part, and none above"
    if entry.own and passband:
        return {"comment": f"From audio that was resampled to {rate} Hz. {fading}"}
    if not entry.broadband:
        return {}
    highest = passband or rate / 2
    if name == "spl" and passband:
        windowing = method.spl_windowing
        highest = (method.untouched_bins(windowing) - 0.5) * rate / windowing.nfft
    offset = "with the DC offset" if method.analysis.keep_dc else "less each segment's mean"
    comment = f"All frequencies from 0 to {highest:.10g} Hz, {offset}"
    comment += f". {fading}" if passband and name != "spl" else ""
    return {"frequency_range": [0.0, highest], "comment": comment}
