"""Durations, sizes and counts in words."""


def duration(seconds: float) -> str:
    """Such as "4.2 s", "12 min" or "3.5 h"."""
    for unit, size, limit in (("s", 1, 120), ("min", 60, 120), ("h", 3600, 96)):
        if (amount := seconds / size) < limit:
            return f"{amount:.{1 if amount < 10 or unit == 'h' else 0}f} {unit}"
    return f"{seconds / 86_400:,.1f} days"


def size(n_bytes: float) -> str:
    """Such as "210 kB" or "6.1 GB"."""
    for unit in ("kB", "MB", "GB"):
        n_bytes /= 1000
        if n_bytes < 1000:
            return f"{n_bytes:.{1 if n_bytes < 10 else 0}f} {unit}"
    return f"{n_bytes / 1000:,.1f} TB"


def counted(number: int, noun: str) -> str:
    """Such as "1 file" or "1,440 files"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def labelled(**lines: str) -> str:
    """Lines of text, each behind its label."""
    return "\n".join(f"{label:<12} {text}" for label, text in lines.items())
