import pytest

import allmend
from allmend_apps.contracts.votes import Rules
from allmend_node.ethereum.dev_chain import dev_chain
from allmend_node.ethereum.keystore import create, passphrase_from

pytestmark = pytest.mark.e2e


def test_a_keystore_signs_and_anyone_reads(tmp_path):
    deployment, keystore, passphrase = (tmp_path / name for name in ("deployment.json", "key.json", "passphrase"))
    passphrase.write_text("a long enough passphrase\n")
    with dev_chain(1_750_000_000) as chain:
        key = chain.new_key()
        chain.deploy(key, [key.address], Rules()).write(deployment)
        create(keystore, passphrase_from(passphrase), key.key.hex())
        allmend.contracts(chain.url, deployment, keystore=keystore, passphrase_file=passphrase).token.mint(
            key.address, 7
        )
        assert allmend.contracts(chain.url, str(deployment)).token.balance(key.address) == 7
