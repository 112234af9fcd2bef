import os

import pytest
from brownie._config import CONFIG

from allmend_node.common.processes import free_ports

os.environ["no_proxy"] = "127.0.0.1"

# Brownie would attach to whatever listens on its usual port.
CONFIG.networks["anvil"]["cmd_settings"]["port"] = free_ports(1)[0]
# With traces, Brownie would fetch one for each of the many refusals. test_deploy.py tries them.
CONFIG.networks["anvil"]["cmd_settings"]["steps_tracing"] = False


@pytest.fixture(scope="session", autouse=True)
def _own_journals(tmp_path_factory):
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))
