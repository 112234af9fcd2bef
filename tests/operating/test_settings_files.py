"""The roles' settings files are read by one piece of code, however an editor saved them."""

import pytest

from allmend_chain.errors import InputError
from allmend_node.common.gateways import load_gateways
from allmend_node.validator.home import Settings, ValidatorHome

PEER = f"{'a' * 40}@example.org:26656"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_validator_accepts_what_an_admin_accepts(tmp_path, encoding, newline):
    def save(path, setting):
        path.write_bytes(newline.join(["# Zürich", "format = 1", setting]).encode(encoding))
        return path

    home = ValidatorHome(tmp_path)
    save(home.settings_file, f'peers = ["{PEER}"]')
    assert home.settings() == Settings(peers=(PEER,))
    assert load_gateways(save(tmp_path / "admin.toml", 'gateways = ["http://a"]')) == ["http://a"]


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("retain_block = 5", "did you mean `retain_blocks`"),
        ("retain_blocks = true", "`retain_blocks` must be a whole number"),
        ("peers = [1]", "`peers` must be a list of texts"),
        ("block_pause_ms = 9000", "block_pause_ms must be from 0 to 2000"),
    ],
)
def test_a_wrong_setting_is_named_with_its_file(tmp_path, setting, cause):
    home = ValidatorHome(tmp_path)
    home.settings_file.write_text(f"format = 1\n{setting}")
    with pytest.raises(InputError, match=rf"validator\.toml: .*{cause}"):
        home.settings()
