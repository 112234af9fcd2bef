"""A small client for a gateway. It builds on cosmpy's messages and leaves out its gRPC stack, to fit a meter."""

import json
import re
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote, urlencode

import urllib3
from cosmpy.protos.cosmos.auth.v1beta1.auth_pb2 import BaseAccount
from cosmpy.protos.cosmos.auth.v1beta1.query_pb2 import QueryAccountResponse
from google.protobuf.message import DecodeError, Message

from allmend_chain import codes
from allmend_chain.errors import Code, NotServed, Refused, Unreachable
from allmend_chain.files import replacing
from allmend_chain.genesis import Genesis
from allmend_chain.keys import Key
from allmend_chain.state_pb2 import Receipt, StateProof, Status
from allmend_chain.transport import API, PROTOBUF, Http
from allmend_chain.tx import sign_tx, tx_hash

M = TypeVar("M", bound=Message)
_HEADERS = {"Accept": PROTOBUF, "Accept-Encoding": "gzip", "User-Agent": "allmend"}
# For the answers to a transaction and to a wait, which are too short to be compressed.
_SHORT_HEADERS = _HEADERS | {"Accept-Encoding": urllib3.util.SKIP_HEADER}


class Gateway:
    """Raises Unreachable where the gateway fails, and Refused where it says no."""

    def __init__(self, url: str, timeout: float = 15) -> None:
        self._http = Http(url, timeout)
        self.url, self.timeout = self._http.url, timeout

    def close(self) -> None:
        self._http.close()

    def query(self, path: str, kind: type[M], **parameters: object) -> M:
        """Ask a route below /allmend/v1. One that takes `wait` may hold its answer for that many milliseconds."""
        query = f"?{urlencode(parameters, doseq=True, safe='/')}" if parameters else ""
        held = wait / 1000 if isinstance(wait := parameters.get("wait"), int) else 0
        return self._decode(kind, self._request("GET", API + quote(path) + query, held=held))

    def find(self, path: str, kind: type[M], **parameters: object) -> M | None:
        """Like `query`, with None for what the chain does not have."""
        try:
            return self.query(path, kind, **parameters)
        except Refused as refusal:
            if refusal.code.number != codes.NOT_FOUND.number:
                raise
            return None

    def status(self) -> Status:
        return self.query("/status", Status)

    def health(self) -> bytes:
        """The node's report on itself, in JSON."""
        return self._request("GET", f"{API}/health")

    def genesis(self) -> Genesis:
        try:
            return Genesis.checked(json.loads(self._request("GET", f"{API}/genesis")))
        except ValueError:
            raise Unreachable(f"{self.url} is not an Allmend gateway") from None

    def account(self, address: str) -> tuple[int, int]:
        """The account's number and next sequence."""
        try:
            data = self._request("GET", f"/cosmos/auth/v1beta1/accounts/{quote(address)}")
        except Refused:
            raise Refused(codes.UNKNOWN_ACCOUNT, f"{address} is not enrolled") from None
        account = self._decode(BaseAccount, self._decode(QueryAccountResponse, data).account.value)
        return account.account_number, account.sequence

    def broadcast(self, tx: bytes) -> Receipt:
        return self._decode(Receipt, self._request("POST", f"{API}/txs", tx))

    def receipt(self, tx: bytes) -> Receipt | None:
        return self.find(f"/txs/{tx_hash(tx).hex()}", Receipt)

    def proof(self, keys: Iterable[str]) -> StateProof:
        return self.query("/proof", StateProof, key=list(keys))

    def light_block(self, height: int) -> bytes:
        return self._request("GET", f"{API}/light-blocks/{height}")

    def submit(
        self,
        key: Key,
        chain_id: str,
        messages: Sequence[Message],
        timeout: float = 60,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> Receipt:
        """Sign and send one transaction, and wait until it has succeeded in a block."""
        tx = sign_tx(key, messages, chain_id, *self.account(key.address))
        # The same bytes may have failed in an earlier block.
        earlier = self.receipt(tx)
        receipt: Receipt | None = self.broadcast(tx)
        give_up = time.monotonic() + timeout
        while receipt is None or not (receipt.code or receipt.height):
            if time.monotonic() > give_up:
                raise Unreachable(
                    f"transaction {tx_hash(tx).hex()} is in no block after {timeout:g} s; it may still come"
                )
            meanwhile()
            time.sleep(0.1)
            found = self.receipt(tx)
            receipt = None if found == earlier else found
        if receipt.code:
            raise refusal_of(receipt.code, receipt.log)
        return receipt

    def download_record(self, path: Path) -> None:
        response = self._http.open("GET", f"{API}/record", headers=_HEADERS)
        try:
            if response.status != 200:
                raise self._failure(response.status, response.read(4096))
            with replacing(path) as file:
                file.writelines(response.stream(2**16, decode_content=True))
        except urllib3.exceptions.HTTPError as error:
            raise self._http.unreachable(error) from None
        finally:
            response.close()

    def _request(self, method: str, path: str, body: bytes | None = None, held: float = 0) -> bytes:
        is_short = body is not None or held
        status, data = self._http.request(method, path, body, _SHORT_HEADERS if is_short else _HEADERS, held)
        if status != 200:
            raise self._failure(status, data)
        return data

    def _failure(self, status: int, data: bytes) -> Refused | Unreachable:
        failure = NotServed if status == 404 else Unreachable
        try:
            error = json.loads(data)
            if "code" in error:
                return refusal_of(int(error["code"]), str(error["message"]))
            return failure(f"{self.url}: {error['message']!s:.300}")
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            return failure(f"{self.url} answers with HTTP status {status}")

    def _decode(self, kind: type[M], data: bytes) -> M:
        try:
            return kind.FromString(data)
        except DecodeError:
            raise Unreachable(f"{self.url} sent something that is no {kind.DESCRIPTOR.name}") from None


def refusal_of(code: int, log: str) -> Refused:
    name, _, detail = log[:400].partition(": ")
    return Refused(Code(code, name), detail)


def failed_message(log: str) -> int | None:
    """Which message of a transaction was refused, if it was one of them."""
    match = re.search(r"\(message ([0-9]{1,3})\)$", log)
    return int(match[1]) if match else None
