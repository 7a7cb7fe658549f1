"""The errors and the warning that the package raises on purpose."""

import importlib
import warnings
from types import ModuleType


class DepamError(Exception):
    """A failure with a message that stands on its own (exit status 1)."""


class InputError(DepamError, ValueError):
    """The input or the settings are wrong; the message has cause and remedy (exit status 2)."""


class StorageError(DepamError):
    """The storage failed, even when retried. The work is left to do, never recorded as a gap."""


class ClusterError(DepamError):
    """The batch system or its workers failed."""


class DepamWarning(UserWarning):
    """Something that the user should know about a result."""


def warn(message: str) -> None:
    """Tell the user something about a result."""
    warnings.warn(message, DepamWarning, stacklevel=3)


def missing_extra(package: str, extra: str, purpose: str) -> InputError:
    """The error for an optional package that is not installed."""
    return InputError(
        f"{purpose} needs the package {package}, which is not installed. "
        f"Install it with: pip install {package} (it is in depam_dask's extra '{extra}')."
    )


def import_extra(package: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise missing_extra(package, extra, purpose) from error
