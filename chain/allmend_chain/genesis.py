"""The genesis document: CometBFT's genesis.json, with one section of `app_state` for each module that is on."""

import base64
import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from google.protobuf import json_format
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from allmend_chain.errors import InputError
from allmend_chain.formats import require_readable
from allmend_chain.limits import MAX_BLOCK_BYTES
from allmend_chain.modules.validators import Powers
from allmend_chain.versions import NEWEST_VERSION, app_version, require_known

M = TypeVar("M", bound=Message)
# Format 2 names its protocol version. A genesis of version 1 stays in format 1, which every release reads.
FORMAT = 2


def json_digest(document: object) -> bytes:
    """SHA-256 of JSON with sorted keys, no spaces and only ASCII, so that layout does not matter."""
    return hashlib.sha256(json.dumps(document, sort_keys=True, separators=(",", ":")).encode()).digest()


def to_json(message: Message, defaults: bool = True) -> dict[str, Any]:
    return json_format.MessageToDict(
        message, preserving_proto_field_name=True, always_print_fields_with_no_presence=defaults
    )


@dataclass(frozen=True)
class Genesis:
    document: Mapping[str, Any]

    @classmethod
    def create(
        cls,
        chain_id: str,
        time: datetime,
        validators: Powers,
        sections: Mapping[str, Message],
        version: int = NEWEST_VERSION,
    ) -> "Genesis":
        stamp = Timestamp()
        stamp.FromDatetime(time)
        document = {
            "genesis_time": stamp.ToJsonString(),
            "chain_id": chain_id,
            "initial_height": "1",
            "consensus_params": {
                "block": {"max_bytes": str(MAX_BLOCK_BYTES), "max_gas": "-1"},
                "evidence": {
                    "max_age_num_blocks": "10000",
                    "max_age_duration": "172800000000000",
                    "max_bytes": "65536",
                },
                "validator": {"pub_key_types": ["ed25519"]},
                "version": {"app": str(app_version(version))},
                "abci": {"vote_extensions_enable_height": "0"},
            },
            "validators": [
                {
                    "pub_key": {"type": "tendermint/PubKeyEd25519", "value": base64.b64encode(key).decode()},
                    "power": str(power),
                }
                for key, power in sorted(validators.items())
            ],
            "app_state": {"format": 1 if version == 1 else FORMAT}
            | {name: to_json(section, False) for name, section in sections.items()},
        }
        return cls.checked(document)

    @classmethod
    def checked(cls, document: Any) -> "Genesis":
        genesis = cls(document)
        try:
            require_readable("the genesis", document["app_state"]["format"], FORMAT)
            if not (re.fullmatch("[A-Za-z0-9._-]{1,50}", genesis.chain_id) and genesis.validators and genesis.time):
                raise ValueError("a bad chain id or no validator")
            if genesis.version < document["app_state"]["format"]:
                raise ValueError("format 2 needs a protocol version from 2 on, in consensus_params.version.app")
            require_known(genesis.version, 1)
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            raise InputError(f"not an Allmend genesis: {error!r}") from None
        return genesis

    @classmethod
    def load(cls, path: Path) -> "Genesis":
        try:
            return cls.checked(json.loads(path.read_bytes()))
        except (ValueError, RecursionError):
            raise InputError(f"{path} is not a genesis file: it is not JSON") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: Path) -> None:
        path.write_text(json.dumps(self.document, indent=1) + "\n")

    @cached_property
    def hash(self) -> str:
        return json_digest(self.document).hex()

    @property
    def chain_id(self) -> str:
        chain_id: str = self.document["chain_id"]
        return chain_id

    @property
    def version(self) -> int:
        """The protocol version that the chain starts with."""
        if self.document["app_state"]["format"] == 1:
            return 1
        return int(self.document["consensus_params"]["version"]["app"])

    @cached_property
    def time(self) -> Timestamp:
        stamp = Timestamp()
        stamp.FromJsonString(self.document["genesis_time"])
        return stamp

    @cached_property
    def validators(self) -> Powers:
        return {
            base64.b64decode(entry["pub_key"]["value"], validate=True): int(entry["power"])
            for entry in self.document["validators"]
        }

    def section(self, name: str, kind: type[M]) -> M | None:
        if name not in self.document["app_state"]:
            return None
        try:
            return json_format.ParseDict(self.document["app_state"][name], kind())
        except (json_format.ParseError, TypeError) as error:
            raise InputError(f"genesis section {name!r}: {error}") from None
        except SystemError:
            # protobuf's answer to half a surrogate pair.
            raise InputError(f"genesis section {name!r} has a name that is not valid Unicode") from None
