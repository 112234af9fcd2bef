"""The trustee's folder: the key, the one community that it serves, and the sums that it has opened."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from allmend_apps.charter import Charter
from allmend_chain.errors import InputError
from allmend_chain.genesis import Genesis
from allmend_node.common.documents import Kind
from allmend_node.common.folders import new_folder, require_unused
from allmend_node.common.gateways import save_gateways
from allmend_node.common.keystore import Keystore
from allmend_node.trustee.exchange import Sum, read_sums, write_public_key, write_sums
from allmend_node.trustee.paillier import TrusteeKey

_KEY = Kind("allmend-trustee-key", "a trustee's key")


@dataclass(frozen=True)
class TrusteeHome:
    path: Path

    @property
    def keystore(self) -> Keystore:
        keystore = Keystore(self.path / "trustee.key", _KEY)
        if not keystore.path.exists():
            raise InputError(
                f"{self.path} is not a trustee's folder: name it with --home, or run `allmend trustee init`"
            )
        return keystore

    @property
    def public_file(self) -> Path:
        return self.path / "trustee-public.json"

    @property
    def genesis_file(self) -> Path:
        return self.path / "genesis.json"

    @property
    def settings_file(self) -> Path:
        return self.path / "trustee.toml"

    @property
    def journal_file(self) -> Path:
        return self.path / "opened.json"

    @property
    def audit_file(self) -> Path:
        return self.path / "audit.sqlite"

    def create(self, new_passphrase: Callable[[], str]) -> None:
        require_unused(self.path)
        passphrase, key = new_passphrase(), TrusteeKey.generate()
        with new_folder(self.path):
            Keystore(self.path / "trustee.key", _KEY).save(key.public.hex(), key.secret, passphrase)
            write_public_key(self.public_file, key.public)

    def join(self, genesis: Genesis, gateways: Sequence[str]) -> None:
        """On a second chain with this key, its admin could deposit anyone's ciphertext and have it opened."""
        if self.keystore.public() != Charter.of(genesis).trustee_key.hex():
            raise InputError("that genesis does not name this trustee's key")
        if self.genesis_file.exists() and self.genesis().hash != genesis.hash:
            raise InputError(f"{self.path} serves another community, and a key must serve only one")
        save_gateways(self.settings_file, gateways)
        genesis.save(self.genesis_file)

    def genesis(self) -> Genesis:
        if not self.genesis_file.exists():
            raise InputError(f"{self.path} serves no community yet: run `allmend trustee join`")
        return Genesis.load(self.genesis_file)

    def unlock(self, passphrase: str) -> TrusteeKey:
        return TrusteeKey(self.keystore.unlock(passphrase))

    def opened(self) -> list[Sum]:
        return read_sums(self.journal_file, self.genesis().hash) if self.journal_file.exists() else []

    def note_opened(self, sums: Sequence[Sum]) -> None:
        write_sums(self.journal_file, self.genesis().hash, dict.fromkeys([*self.opened(), *sums]))
