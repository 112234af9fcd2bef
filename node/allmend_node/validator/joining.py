"""A validator's first steps: its keys and descriptor, then the genesis and the peers of its community."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from allmend_apps.community import check_genesis
from allmend_chain.blocks import header_hash
from allmend_chain.client import Gateway
from allmend_chain.engine.rpc import EngineRpc
from allmend_chain.errors import CheckFailed, InputError, Unreachable
from allmend_chain.genesis import Genesis
from allmend_chain.light import LightClient, Trust
from allmend_node.common.folders import new_folder
from allmend_node.common.processes import is_loopback as is_loopback
from allmend_node.validator.descriptor import Descriptor
from allmend_node.validator.home import Settings, ValidatorHome, check_peer, split_address


def create_validator(home: ValidatorHome, settings: Settings, host: str | None, gateway: str | None) -> Descriptor:
    """`host` is how the other validators reach this one, and `gateway` the URL that meters use."""
    p2p_host, p2p_port = split_address(settings.p2p_listen, "p2p_listen")
    if host is None and p2p_host in ("0.0.0.0", "::"):
        raise InputError("say with --host under which name or address the other validators reach this one")
    host = (host or p2p_host).strip("[]")
    spelled = f"[{host}]" if ":" in host else host
    split_address(f"{spelled}:{p2p_port}", "--host")
    gateway_host, gateway_port = split_address(settings.gateway_listen, "gateway_listen")
    if gateway is None and (is_loopback(host) or not is_loopback(gateway_host)):
        gateway = f"http://{spelled}:{gateway_port}"
    with new_folder(home.path):
        home.create(settings)
        peer = f"{home.engine.node_id}@{spelled}:{p2p_port}"
        descriptor = Descriptor(home.engine.validator_key, peer, gateway or "")
        descriptor.save(home.descriptor_file)
    return descriptor


def fetch_genesis(source: str, expected_hash: str) -> Genesis:
    """From a file or a gateway's URL. The hash must come another way, from someone whom the caller trusts."""
    if "://" in source:
        with closing(Gateway(source)) as gateway:
            genesis = gateway.genesis()
    else:
        genesis = Genesis.load(Path(source))
    if genesis.hash != expected_hash.strip().lower():
        raise CheckFailed(f"the genesis in {source} does not have that hash: ask the admin for both again")
    return genesis


def read_peers(sources: Sequence[str]) -> list[str]:
    """Each is id@host:port, a descriptor, or a folder of descriptors."""
    peers = []
    for source in sources:
        path = Path(source)
        if "@" in source and not path.exists():
            check_peer(source)
            peers.append(source)
        else:
            peers += [Descriptor.load(one).peer for one in (sorted(path.glob("*.json")) if path.is_dir() else [path])]
    return peers


def join(home: ValidatorHome, genesis: Genesis, peers: Sequence[str], sync_from: Sequence[str] = ()) -> Settings:
    """It can run again with the same genesis, to name other peers."""
    settings = home.settings()
    check_genesis(genesis)
    if home.engine.genesis_file.exists() and home.genesis().hash != genesis.hash:
        raise InputError(f"{home.path} belongs to another community")
    others = tuple(dict.fromkeys(peer for peer in peers if not peer.startswith(home.engine.node_id)))
    settings = replace(settings, peers=others or settings.peers)
    if not settings.peers and set(genesis.validators) != {home.engine.validator_key}:
        raise InputError("this node needs other validators to talk to: name them with --peers")
    if sync_from:
        height, block_hash = _trusted_block(genesis, sync_from[0])
        # The engine insists on two servers. It checks what they say, so one named twice does no harm.
        servers = tuple(sync_from) if len(sync_from) > 1 else (*sync_from, *sync_from)
        settings = replace(settings, sync_rpc_servers=servers, sync_height=height, sync_hash=block_hash)
    elif settings.sync_rpc_servers:
        settings = replace(settings, sync_rpc_servers=(), sync_height=0, sync_hash="")
    home.save_settings(settings)
    if not home.engine.genesis_file.exists():
        genesis.save(home.engine.genesis_file)
    return settings


def _trusted_block(genesis: Genesis, url: str) -> tuple[int, str]:
    """The newest block at that RPC server, once its signatures lead back to the validators of genesis."""
    rpc = EngineRpc(url)

    def fetch(height: int | None = None) -> bytes:
        try:
            return bytes(rpc.light_block(height).SerializeToString())
        except (KeyError, TypeError, ValueError, AttributeError):
            raise Unreachable(f"{url} is not an engine's RPC server: see `rpc_listen` on that node") from None

    header = LightClient(genesis.chain_id, Trust.at_genesis(genesis.validators)).follow(fetch(), fetch)
    return header.height, header_hash(header).hex()
