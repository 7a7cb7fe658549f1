"""The check that a whole cluster runs this very version of the package."""

import sys
from collections.abc import Callable, Iterable

from distributed import Client

from depam_dask.errors import ClusterError
from depam_dask.version import __version__


class InstallationCheck:
    """Asks the scheduler, and each worker once, which depam_dask it has."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._checked: set[str] = set()

    def check_scheduler(self) -> None:
        """The scheduler runs our plugins, so it needs the package too."""
        _compare("The Dask scheduler", *self._client.run_on_scheduler(_probe()))

    def check_workers(self, addresses: Iterable[str]) -> None:
        """Raise ClusterError if a worker that is new among `addresses` has another version."""
        if not (new := sorted(set(addresses) - self._checked)):
            return
        try:
            answers = self._client.run(
                _probe(), workers=new, on_error="ignore", callback_timeout=10
            )
        except TimeoutError:
            return  # One of them has just died; the others are asked again.
        for address, answer in answers.items():
            _compare(f"The worker {address}", *answer)
            self._checked.add(address)


def _probe() -> Callable[[], tuple[str | None, str]]:
    # A nested function is pickled by value, so it runs where the package is missing.
    def installed() -> tuple[str | None, str]:
        import importlib
        import sys

        try:
            return importlib.import_module("depam_dask.version").__version__, sys.executable
        except ImportError:
            return None, sys.executable

    return installed


def _compare(who: str, version: str | None, python: str) -> None:
    if version != __version__:
        has = f"depam_dask {version}" if version else "no depam_dask"
        raise ClusterError(
            f"{who} has {has} (its Python is {python}), and this run has {__version__} "
            f"({sys.executable}). Install the same version there, and restart the cluster."
        )
