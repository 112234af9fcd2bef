import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("tests.support")
settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share a running network stay in one worker, and in their order."""
    for item in items:
        shared = "village" if "village" in item.fixturenames else item.path.relative_to(item.config.rootpath)
        item.add_marker(pytest.mark.xdist_group(str(shared)))


@pytest.fixture(scope="session", autouse=True)
def _own_state(tmp_path_factory):
    """The contract commands keep their journals there."""
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(scope="session")
def samples():
    """The folder of real sample files, which are not ours to commit."""
    folder = os.environ.get("ALLMEND_SAMPLES")
    if not folder:
        pytest.skip("ALLMEND_SAMPLES does not name the folder of real sample files")
    return Path(folder).resolve()


@pytest.fixture
def start_chain():
    """Starts chains that run in this process."""
    from tests.support.local_chain import LocalChain

    with ExitStack() as stack:
        yield lambda *arguments, **changes: stack.enter_context(LocalChain(*arguments, **changes))


@pytest.fixture
def local(start_chain):
    """Three meters, with all three apps on."""
    return start_chain(apps=("tariffs", "metering", "prepaid"))
