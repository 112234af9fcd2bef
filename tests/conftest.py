import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def samples():
    """The folder of real sample files, which are not ours to commit."""
    folder = os.environ.get("ALLMEND_SAMPLES")
    if not folder:
        pytest.skip("ALLMEND_SAMPLES does not name the folder of real sample files")
    return Path(folder).resolve()
