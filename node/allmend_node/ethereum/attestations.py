"""Collects the validators' signatures on a period's peak."""

import json
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from allmend_apps.contracts.peaks import Peak
from allmend_apps.contracts.referee import ValidatorReferee
from allmend_chain.errors import CheckFailed, Unreachable
from allmend_chain.transport import API, Http
from allmend_node.common.console import print_notes

_TIMEOUT_SECONDS = 60


def collect(urls: Sequence[str], referee: ValidatorReferee, start: int, end: int) -> tuple[Peak, dict[str, bytes]]:
    """The peak on which enough of the referee's signers agree. No gateway is trusted, and some may be down."""
    pinned, genesis = {signer.lower() for signer in referee.signers}, referee.genesis
    with ThreadPoolExecutor() as pool:
        replies = [pool.submit(_ask, Http(url, _TIMEOUT_SECONDS), genesis, start, end) for url in urls]
    signed: dict[Peak, dict[str, bytes]] = defaultdict(dict)
    problems = []
    for url, reply in zip(urls, replies, strict=True):
        try:
            peak, signer, signature = reply.result()
        except Unreachable as error:
            problems.append(str(error))
            continue
        if signer in pinned:
            signed[peak][signer] = signature
        else:
            problems.append(f"{url} is none of the referee's signers, or is on another sidechain")
    if len(signed) > 1:
        problems.append(f"they sign different peaks: {', '.join(f'{peak.watts} W' for peak in signed)}")
    for peak, signatures in signed.items():
        if len(signatures) >= referee.threshold:
            print_notes(problems)
            return peak, signatures
    most = max(map(len, signed.values()), default=0)
    raise CheckFailed("; ".join([f"{referee.threshold} validators must sign one peak, and {most} do", *problems]))


def _ask(gateway: Http, genesis: str, start: int, end: int) -> tuple[Peak, str, bytes]:
    with closing(gateway):
        status, body = gateway.request("GET", f"{API}/peak?start={start}&end={end}")
    try:
        reply = json.loads(body)
        if status != 200:
            raise Unreachable(f"{gateway.url} signs nothing: {str(reply.get('message', status))[:200]!a}")
        peak = Peak(genesis, start, end, int(reply["watts"]), int(reply["incomplete"]))
        signature = bytes.fromhex(reply["signature"].removeprefix("0x"))
        return peak, peak.signer(signature), signature
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise Unreachable(f"{gateway.url} sent no signed peak") from None
