import os
import sys
import threading
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings
from saved_text import WAYS_TO_SAVE

from depam_dask.cli.main import depam
from depam_dask.dsp import compiled
from depam_dask.timeline import row_reader

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# These need Unix's signals or shell throughout, and some can't even be imported on Windows.
if sys.platform == "win32":
    collect_ignore_glob = ["cli/test_streams.py", "clusters/test_batch*", "clusters/test_submi*"]
    collect_ignore = ["clusters/test_cluster_files.py"]


def pytest_runtest_setup(item):
    if item.get_closest_marker("unix") and sys.platform == "win32":
        pytest.skip("needs Unix")
    if item.get_closest_marker("linux") and sys.platform != "linux":
        pytest.skip("needs Linux")


@pytest.fixture(scope="session")
def reference():
    """The folder of others' published results. Once it is named, a missing file is a failure."""
    folder = os.environ.get("DEPAM_REFERENCE_DATA")
    if not folder:
        pytest.skip("DEPAM_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder).resolve()


@pytest.fixture(params=["compiled", "numpy"])
def either_kernel(request, monkeypatch):
    """Run a test with the compiled loops, and as an install with no compiler would."""
    if request.param == "numpy":
        monkeypatch.setattr(compiled, "loops", None)
    elif not compiled.loops:
        assert not os.environ.get("CI"), "the compiled loops were not built"
        pytest.skip("this install had no C compiler")


@pytest.fixture
def cli():
    """Call the command in this process."""
    return lambda *arguments: CliRunner().invoke(
        depam, list(map(str, arguments)), catch_exceptions=False
    )


@pytest.fixture
def frames_read(monkeypatch):
    """How many frames are read of each file from here on, by name."""
    counts, open_reader = Counter(), row_reader.open_reader

    @contextmanager
    def counting(recording, options):
        with open_reader(recording, options) as reader:

            def read_into(first, channels, out, *sketches):
                with lock:
                    counts[recording.name] += out.shape[1]
                reader.read_into(first, channels, out, *sketches)

            yield SimpleNamespace(read_into=read_into, problems=reader.problems)

    lock = threading.Lock()
    monkeypatch.setattr(row_reader, "open_reader", counting)
    return counts


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes as a file and give its path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    return save


@pytest.fixture(params=WAYS_TO_SAVE)
def resave(request):
    """Turn clean CSV text into what a spreadsheet or a person would save."""
    return WAYS_TO_SAVE[request.param]


@pytest.fixture
def install_format(tmp_path_factory, monkeypatch):
    """Put a package on the path as pip would, with `FORMAT` of this code as its entry point."""
    modules = []

    def install(code, name="logger"):
        site, module = tmp_path_factory.mktemp("site"), f"{name}_plugin"
        (site / f"{module}.py").write_text(code)
        info = site / f"{module}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[depam_dask.formats]\n{name} = {module}:FORMAT\n")
        monkeypatch.syspath_prepend(site)
        modules.append(module)
        return info

    yield install
    for module in modules:
        sys.modules.pop(module, None)
