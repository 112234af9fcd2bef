import socket

import pytest

from allmend_node.common import processes


def test_a_port_is_given_once_although_its_server_has_not_started_yet(monkeypatch):
    (port,) = processes.free_ports(1)
    monkeypatch.setattr(processes, "_PORTS", [port])
    with pytest.raises(OSError, match="no free port"):
        processes.free_ports(1)
    socket.create_server(("127.0.0.1", port)).close()
