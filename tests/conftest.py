import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of others' published results. Once it is named, a missing file is a failure."""
    folder = os.environ.get("DEPAM_REFERENCE_DATA")
    if not folder:
        pytest.skip("DEPAM_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder).resolve()
