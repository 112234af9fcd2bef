import os

from brownie._config import CONFIG

from allmend_node.common.processes import free_ports

os.environ["no_proxy"] = "127.0.0.1"

# Brownie would attach to whatever listens on its usual port.
CONFIG.networks["anvil"]["cmd_settings"]["port"] = free_ports(1)[0]
