"""What a cube says of itself: its settings, calibration and CF and ACDD attributes."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from depam_dask.measure.fingerprint import fingerprint
from depam_dask.measure.measurement import Measurement
from depam_dask.measure.registry import BUILT_IN
from depam_dask.parsing.times import format_time
from depam_dask.settings import Settings
from depam_dask.version import __version__

TIME_ATTRIBUTES = {"standard_name": "time", "long_name": "start of the row (UTC)", "axis": "T"}


def effective_settings(settings: Settings, measurement: Measurement) -> dict[str, Any]:
    """The keywords of `run` that decide the numbers, each in one spelling."""
    method, framing, selection = measurement.method, settings.framing, settings.selection
    analysis, signal, windowing = method.analysis, method.signal, method.windowing
    keywords = {
        "timezone": selection.timezone,
        "start": None if selection.start is None else format_time(selection.start),
        "end": None if selection.end is None else format_time(selection.end),
        "sample_rate": signal.rate,
        "channel_count": signal.channel_count,
        "channels": signal.channels,
        "segment": float(framing.segment),
        "align": framing.align,
        "partial": framing.partial,
        "skip_start": float(framing.skip_start),
        "window": windowing.length,
        "overlap": windowing.length - windowing.hop,
        "nfft": windowing.nfft,
        "taper": windowing.taper if len(windowing.taper) > 1 else windowing.taper[0],
        "features": sorted(measurement.entries),
        "tol_range": method.tol_range() if "tol" in measurement.entries else None,
        "bands": analysis.bands or None,
        "average": analysis.average,
        "keep_dc": analysis.keep_dc,
        "convention": analysis.convention,
        "precision": analysis.precision,
        **method.calibration.to_keywords(),
    }
    return json.loads(json.dumps({k: v for k, v in keywords.items() if v is not None}))


def cube_attributes(settings: Settings, measurement: Measurement) -> dict[str, Any]:
    """The global attributes. None tells when the run was made, so a repeat gives the same bytes."""
    method, signal = measurement.method, measurement.method.signal
    long_names = ", ".join(measurement.entries[n].long_name for n in sorted(measurement.entries))
    attributes = {
        "Conventions": "CF-1.11, ACDD-1.3",
        "title": "Underwater sound levels",
        "summary": f"From audio at {signal.rate} Hz, in rows of "
        f"{signal.row_length / signal.rate:g} s: {long_names}.",
        "keywords": "ocean acoustics, ambient noise, soundscape, passive acoustic monitoring",
        "source": "hydrophone recordings",
        "history": f"Computed by depam_dask {__version__}",
        "references": "Theory-plus-code documentation of the DEPAM workflow for soundscape "
        "description, OSmOSE report No 1",
        "processing_level": "calibrated" if method.calibration.calibrated else "uncalibrated",
        "sample_rate": signal.rate,
        "depam_version": __version__,
        "depam_convention": method.analysis.convention,
        "depam_row_seconds": signal.row_length / signal.rate,
        "depam_row_step_seconds": signal.row_step / signal.rate,
        "depam_settings": json.dumps(effective_settings(settings, measurement)),
        "depam_calibration": json.dumps(method.calibration.to_keywords()),
    }
    own = {n: fingerprint(e, method) for n, e in measurement.entries.items() if n not in BUILT_IN}
    return attributes | ({"depam_own_features": json.dumps(own, sort_keys=True)} if own else {})


def time_coverage(times: NDArray[np.int64], row_seconds: float) -> dict[str, str]:
    """The ACDD attributes that say when a cube begins and ends."""
    return {
        "time_coverage_start": format_time(int(times[0])),
        "time_coverage_end": format_time(int(times[-1]) + round(row_seconds * 1e9)),
    }
