"""HTTP to an Ethereum node that is busy, or one of several behind a proxy."""

import re
import time
from typing import Any

from web3 import HTTPProvider
from web3.types import RPCEndpoint, RPCResponse

from allmend_chain.transport import asked_pause

REQUEST_SECONDS = 30
# The most that one request waits between its tries, in all.
PATIENCE_SECONDS = 60
_FIRST_PAUSE_SECONDS = 0.125
_TRIES_WITHOUT_ANSWER = 5
_BUSY_STATUSES = (429, 502, 503, 504)
_PASSING_ERROR = re.compile(
    r"rate.?limit|too many requests|header not found|unknown block|block\b.*not found|BlockOutOfRange", re.IGNORECASE
)


class PatientProvider(HTTPProvider):
    """Every request can be repeated: a signed transaction is mined once, however often it is sent."""

    def __init__(self, url: str) -> None:
        super().__init__(url, {"timeout": REQUEST_SECONDS}, exception_retry_configuration=None)
        # Or a contract could make us fetch a URL of its choice.
        self.global_ccip_read_enabled = False

    def make_request(self, method: RPCEndpoint, params: Any) -> RPCResponse:
        waited, tries = 0.0, 0
        while True:
            pause, tries = min(_FIRST_PAUSE_SECONDS * 2**tries, 8), tries + 1
            try:
                response = super().make_request(method, params)
                if not _will_pass(method, response) or waited + pause > PATIENCE_SECONDS:
                    return response
            except OSError as error:
                reply = getattr(error, "response", None)
                if reply is not None:
                    pause = max(pause, asked_pause(reply.headers.get("Retry-After")))
                hopeful = tries < _TRIES_WITHOUT_ANSWER if reply is None else reply.status_code in _BUSY_STATUSES
                if not hopeful or waited + pause > PATIENCE_SECONDS:
                    raise
            time.sleep(pause)
            waited += pause


def _will_pass(method: str, response: RPCResponse) -> bool:
    """A limit on the rate, or a node that has yet to see a block which another has shown us."""
    if error := response.get("error"):
        return bool(_PASSING_ERROR.search(str(error))) and "revert" not in str(error)
    return method == "eth_getBlockByNumber" and response.get("result") is None
