"""The admin's folder."""

import secrets
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

from allmend_apps.calendar import Calendar
from allmend_apps.charter import Charter
from allmend_chain.errors import InputError
from allmend_chain.files import write_file
from allmend_chain.genesis import Genesis
from allmend_chain.keys import Key
from allmend_node.admin.community import Community
from allmend_node.admin.members import MemberTable
from allmend_node.common.documents import Kind
from allmend_node.common.folders import new_folder
from allmend_node.common.gateways import load_gateways as load_gateways
from allmend_node.common.gateways import save_gateways as save_gateways
from allmend_node.common.keystore import Keystore
from allmend_node.common.lock import exclusive
from allmend_node.common.zones import local_calendar
from allmend_node.validator.descriptor import Descriptor

ISSUER_FILE = "issuer.toml"
_KEY = Kind("allmend-admin-key", "an admin's key")


@dataclass(frozen=True)
class AdminHome:
    path: Path

    @property
    def keystore(self) -> Keystore:
        return Keystore(self.path / "admin.key", _KEY)

    @property
    def genesis_file(self) -> Path:
        return self.path / "genesis.json"

    @property
    def settings_file(self) -> Path:
        return self.path / "admin.toml"

    @property
    def members_file(self) -> Path:
        return self.path / "members.sqlite"

    @property
    def validator_folder(self) -> Path:
        return self.path / "validators"

    @property
    def invoice_folder(self) -> Path:
        return self.path / "invoices"

    @property
    def community_file(self) -> Path:
        return self.path / "community.toml"

    @property
    def issuer_file(self) -> Path:
        return self.path / ISSUER_FILE

    @property
    def tariff_file(self) -> Path:
        """In a folder of its own, with the price files that it names."""
        return self.path / "tariff" / "tariff.toml"

    @property
    def uploads_file(self) -> Path:
        return self.path / "readings.sqlite"

    @property
    def reported_folder(self) -> Path:
        """For each meter that is reported from files, its key and what a node would keep."""
        return self.path / "reported"

    @property
    def links_file(self) -> Path:
        return self.path / "links.sqlite"

    @property
    def is_empty(self) -> bool:
        return not (self.path.exists() and any(self.path.iterdir()))

    def community(self) -> Community:
        """A chain has the last word on name, currency and time zone."""
        own = Community.load(self.community_file) if self.community_file.exists() else Community()
        if not self.has_chain:
            return own
        charter = Charter.of(self.genesis())
        return replace(own, name=charter.name or own.name, currency=charter.currency, zone=charter.zone.name)

    def local_calendar(self) -> Calendar:
        """By this host's time zone data, so it needs no gateway."""
        return local_calendar(self.community().zone)

    def create(
        self, genesis: Genesis, key: Key, passphrase: str, validators: Sequence[Descriptor], gateways: Sequence[str]
    ) -> None:
        with new_folder(self.path):
            self.save_key(key, passphrase)
            MemberTable(self.members_file).close()
            self.add_chain(genesis, validators, gateways)

    def add_chain(self, genesis: Genesis, validators: Sequence[Descriptor], gateways: Sequence[str]) -> None:
        """The genesis comes last, since with it the folder has a chain."""
        save_gateways(self.settings_file, gateways)
        for descriptor in validators:
            self.keep_descriptor(descriptor)
        genesis.save(self.genesis_file)

    def create_without_chain(self, community: Community, key: Key, passphrase: str) -> None:
        """The key guards the pages, and becomes the admin's if a chain is added."""
        with new_folder(self.path):
            community.save(self.community_file)
            self.save_key(key, passphrase)
            MemberTable(self.members_file).close()
            write_file(self._id_file, secrets.token_hex(32))

    @property
    def _id_file(self) -> Path:
        return self.path / "community.id"

    @property
    def has_chain(self) -> bool:
        return self.genesis_file.exists() or not self.began_without_chain

    @property
    def began_without_chain(self) -> bool:
        return self._id_file.exists()

    def community_id(self) -> str:
        """Tells its backups from another community's."""
        return self._id_file.read_text("ascii", "replace").strip() if self.began_without_chain else self.genesis().hash

    def genesis(self) -> Genesis:
        if not self.has_chain:
            raise InputError(f"this needs a chain, and {self.path} has none: see `allmend community add-chain`")
        if not (self.genesis_file.exists() and self.settings_file.exists()):
            raise InputError(
                f"{self.path} is not an admin's folder: name it with --home, or run `allmend community init`"
            )
        return Genesis.load(self.genesis_file)

    def members(self) -> MemberTable:
        if not self.members_file.exists():
            raise InputError(f"{self.members_file} is missing: restore the folder with `allmend admin restore`")
        return MemberTable(self.members_file)

    def locked(self) -> AbstractContextManager[int]:
        """Keeps a backup from being made, and left off the list, while someone is being forgotten."""
        return exclusive(self.path / "lock", f"a backup or `forget` is running in {self.path}", patience=60)

    def save_key(self, key: Key, passphrase: str) -> None:
        self.keystore.save(key.address, key.secret, passphrase)

    def unlock(self, passphrase: str) -> Key:
        return Key(self.keystore.unlock(passphrase))

    def descriptors(self) -> list[Descriptor]:
        return [Descriptor.load(path) for path in sorted(self.validator_folder.glob("*.json"))]

    def keep_descriptor(self, descriptor: Descriptor) -> None:
        self.validator_folder.mkdir(exist_ok=True)
        descriptor.save(self.validator_folder / f"{descriptor.id}.json")

    def drop_descriptor(self, validator_id: str) -> None:
        (self.validator_folder / f"{validator_id}.json").unlink(missing_ok=True)
