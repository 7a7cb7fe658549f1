"""The frozen settings, grouped by the step that uses them. Each field is a keyword and a flag."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from depam_dask.calibration import Calibration
from depam_dask.settings.selection import Selection


class Length(NamedTuple):
    """A window, or an overlap, before the sample rate is known."""

    value: Fraction
    unit: Literal["samples", "s", "%"]

    def samples(self, rate: int, window: int = 0) -> int:
        if self.unit == "%":
            return int(self.value * window / 100)
        return round(self.value * rate) if self.unit == "s" else int(self.value)


@dataclass(frozen=True)
class Framing:
    """How recordings are cut into rows."""

    segment: Fraction
    align: Literal["file", "clock"]
    partial: Literal["drop", "keep", "fail"] = "drop"
    skip_start: Fraction = Fraction(0)
    channels: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Analysis:
    """What is computed from each row."""

    window: Length
    overlap: Length
    taper: tuple[str | float, ...]
    features: tuple[Any, ...]  # names, or a user's own Feature objects
    nfft: int | None = None
    tol_range: tuple[float, float] | None = None
    bands: tuple[tuple[float, float], ...] = ()
    average: Literal["mean", "median"] = "mean"
    keep_dc: bool = False
    convention: Literal["standard", "featureengine"] = "standard"
    precision: Literal["float32", "float64"] = "float32"


@dataclass(frozen=True)
class Execution:
    """Where and how a run goes. None of it changes a result."""

    workers: int | None = None
    cluster: str | None = None
    jobs: int | None = None
    scheduler: str | None = None
    dashboard: bool = False
    dashboard_address: str | None = None
    dry_run: bool = False
    overwrite: bool = False
    quiet: bool = False


@dataclass(frozen=True)
class Settings:
    """Everything that a run was asked for."""

    selection: Selection
    framing: Framing
    analysis: Analysis
    calibration: Calibration
    execution: Execution
    chosen: frozenset[str]  # the names that the user set, as against the preset
