"""Decrypts a sum only if the chain shows that it is what an unpaid statement needs.

Any other ciphertext could be a single day of a household, or somebody else's.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from allmend_apps.charter import Charter
from allmend_apps.tariffs.escrow import escrowed
from allmend_apps.tariffs.state_pb2 import Escrowed
from allmend_apps.tariffs.tables import STATEMENTS
from allmend_chain.client import Gateway
from allmend_chain.errors import CheckFailed, InputError
from allmend_chain.genesis import Genesis
from allmend_chain.light import LightClient, Trust
from allmend_chain.record import read_genesis
from allmend_node.audit import audited
from allmend_node.common.progress import Progress
from allmend_node.trustee.exchange import Opening, Sum
from allmend_node.trustee.home import TrusteeHome

_NEXT_BLOCK_SECONDS = 5


def check_with_gateways(genesis: Genesis, sums: Sequence[Sum], urls: Sequence[str]) -> None:
    """The validators' signatures prove each statement. For its ciphertexts, all gateways must agree."""
    if not urls:
        raise InputError("no gateway is known: give --gateway or --record")
    light = LightClient(genesis.chain_id, Trust.at_genesis(genesis.validators))
    for url in urls:
        with closing(Gateway(url)) as gateway:
            for one in sums:
                _compare(genesis, one, _proved_escrow(light, gateway, one), url)


def check_with_record(home: TrusteeHome, sums: Sequence[Sum], record: Path, progress: Progress) -> None:
    """Takes nobody's word: it audits the record, from where the last audit ended."""
    genesis = home.genesis()
    with record.open("rb") as file:
        if read_genesis(file).hash != genesis.hash:
            raise InputError(f"{record} is another community's record")
    with audited(record, home.audit_file, progress) as checked:
        for one in sums:
            is_open = STATEMENTS.get(checked.state, one.meter, one.period_end) is not None
            _compare(genesis, one, escrowed(checked.state, one.meter, one.period_end) if is_open else None, str(record))


def open_sums(
    home: TrusteeHome, sums: Sequence[Sum], passphrase: Callable[[], str], again: bool = False
) -> list[Opening]:
    """For sums that a check has passed. Two that overlap give their difference away, so that takes `again`."""
    opened = home.opened()
    for one in sums:
        for other in opened:
            overlap = other.meter == one.meter and max(one.first_day, other.first_day) < min(one.end_day, other.end_day)
            if overlap and one not in opened and not again:
                raise CheckFailed(
                    "nothing is opened: another sum for {meter} from {first_day} to {last_day} was opened before, and "
                    "the two would show the days in which they differ; give --again to accept that".format(
                        meter=one.meter, **other.days()
                    )
                )
    key = home.unlock(passphrase())
    home.note_opened(sums)
    return [Opening(one, *key.open(one.ciphertext)) for one in sums]


def _proved_escrow(light: LightClient, gateway: Gateway, one: Sum) -> Escrowed | None:
    give_up = time.monotonic() + _NEXT_BLOCK_SECONDS
    while found := gateway.find(f"/meters/{one.meter}/escrow/{one.period_end}", Escrowed):
        proved, _ = light.verify(gateway.proof([STATEMENTS.key(one.meter, one.period_end)]), gateway.light_block)
        if found.statement == STATEMENTS.get(proved, one.meter, one.period_end):
            return found
        # A block's changes are signed only with the block after it.
        if time.monotonic() > give_up:
            break
        time.sleep(0.2)
    return None


def _compare(genesis: Genesis, wanted: Sum, found: Escrowed | None, source: str) -> None:
    if found is None:
        raise CheckFailed(
            f"nothing is opened: {source} shows no closed period that {wanted.meter} still owes a bill for"
        )
    if not found.ciphertexts or wanted != Sum.of(found, Charter.of(genesis).trustee_key):
        raise CheckFailed(
            f"nothing is opened: the request for {wanted.meter} is not the sum of its escrows at {source}"
        )
