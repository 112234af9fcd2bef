"""The flags that make a validator's folder."""

from pathlib import Path
from typing import TYPE_CHECKING

from allmend_node.commands._actions import AddArgument, Flags, whole

if TYPE_CHECKING:
    from allmend_node.validator.descriptor import Descriptor

_SETTINGS = ("gateway_listen", "p2p_listen", "rpc_listen", "index_transactions", "retain_blocks")


def add_validator_flags(add: AddArgument) -> None:
    add("--host", help="the name or address under which the other validators reach this one")
    add("--p2p-listen", metavar="HOST:PORT", help="default: 127.0.0.1:26656, or 0.0.0.0:26656 with a remote --host")
    add("--gateway-listen", metavar="HOST:PORT", help="default: 127.0.0.1:1317")
    add("--gateway-url", metavar="URL", help="how others reach the gateway, if through a proxy")
    add("--rpc-listen", metavar="HOST:PORT", help="default: 127.0.0.1:26657; keep it off the internet")
    add("--retain-blocks", type=whole(0, 10**12), metavar="N", help="prune all older blocks (default: keep all)")
    add("--index-transactions", action="store_true", help="for CosmJS; it doubles their cost on disk")


def has_validator_flags(flags: Flags) -> bool:
    return any(getattr(flags, name) for name in ("host", "gateway_url", *_SETTINGS))


def validator_from(flags: Flags, folder: Path) -> "Descriptor":
    from allmend_node.validator.home import Settings, ValidatorHome
    from allmend_node.validator.joining import create_validator, is_loopback

    given = {name: getattr(flags, name) for name in _SETTINGS if getattr(flags, name)}
    if flags.host and not is_loopback(flags.host.strip("[]")):
        given.setdefault("p2p_listen", "[::]:26656" if ":" in flags.host else "0.0.0.0:26656")
    return create_validator(ValidatorHome(folder), Settings(**given), flags.host, flags.gateway_url)
