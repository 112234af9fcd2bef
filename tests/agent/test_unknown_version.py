import pytest

from allmend_chain.versions import NEWEST_VERSION, UnknownVersion
from tests.support.community import SLOTS


def test_a_node_that_lacks_the_chains_version_stops_before_it_votes(start_agent, monkeypatch):
    node = start_agent(3)
    local, later = node.local, NEWEST_VERSION + 1
    node.read(SLOTS[:1])
    assert node.run() == [["Seal"]]
    with monkeypatch.context() as patch:
        patch.setattr("allmend_chain.versions.NEWEST_VERSION", later)
        local.upgrade(later)
        local.accept_all([(meter, local.seal(meter, SLOTS[0], 1, 0)) for meter in local.meters[1:]])
    with pytest.raises(UnknownVersion, match=f"version {later} .*install a newer one"):
        node.look(60)
    assert node.sent == []
