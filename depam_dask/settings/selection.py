"""Which files to take, and where their times come from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Selection:
    """The settings that the catalog depends on. Each is the flag of the same name."""

    timestamps: str | None = None
    time_format: str | None = None
    timezone: str = "UTC"
    file_column: str | None = None
    time_column: str | None = None
    date_column: str | None = None
    start: int | None = None  # nanoseconds since 1970-01-01 UTC
    end: int | None = None
    sample_rate: int | None = None
    channel_count: int | None = None
    strict: bool = False
    storage_options: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
