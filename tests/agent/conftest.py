from contextlib import ExitStack

import pytest

from tests.support.local_agent import LocalAgent


@pytest.fixture
def start_agent(start_chain, monkeypatch):
    """Starts a chain and one agent on it. A lone meter's rounds end with its seal, for lack of others."""
    with ExitStack() as stack:

        def start(meters=1, key=None, **changes):
            node = LocalAgent(start_chain(meters, **changes), monkeypatch, key)
            stack.callback(node.store.close)
            return node

        yield start
