"""IEC 62056-21 mode E: the greeting at 300 baud that switches an optical port to HDLC."""

import re
import time

from allmend_node.meters.errors import MeterRefuses, MeterUnreachable
from allmend_node.meters.port import LineSettings, Port

GREETING_LINE = LineSettings(300, bits=7, parity="E")
REQUEST = b"/?!\r\n"
BAUD_RATES = (300, 600, 1200, 2400, 4800, 9600, 19_200, 38_400, 57_600, 115_200)
_IDENTIFICATION = re.compile(rb"/([A-Za-z]{3}[ -~]{1,41})\r\n")
_MODE_E = "\\2"
# A meter answers within 1.5 s, and its longest identification takes as long again at 300 baud.
_ANSWER_SECONDS = 3.5
# Each side leaves the other 0.2 s to turn round. The acknowledgement itself takes as long to send.
TURN_SECONDS = 0.2


def acknowledgement(baud: int) -> bytes:
    return b"\x062%d2\r\n" % BAUD_RATES.index(baud)


class NoModeE(MeterRefuses):
    """The meter answers the greeting, but gives only read-outs."""


def greet(port: Port) -> tuple[str, bytes]:
    """The meter's identification, whose fourth letter offers a speed, and what came behind it."""
    port.set_line(GREETING_LINE)
    port.discard_input()
    port.write(REQUEST)
    heard, deadline = b"", time.monotonic() + _ANSWER_SECONDS
    # The pattern passes over our own request, which many optical heads echo.
    while not (answer := _IDENTIFICATION.search(heard)):
        if time.monotonic() > deadline:
            raise MeterUnreachable(f"{port.name}: no answer to the sign-on (does the optical head sit right?)")
        heard = heard[-64:] + bytes(byte & 0x7F for byte in port.read())
    return answer[1].decode(), heard[answer.end() :]


def agreed_baud(offer: str, highest: int) -> int:
    return max(rate for rate in BAUD_RATES if rate <= max(min(BAUD_RATES[int(offer)], highest), BAUD_RATES[0]))


def sign_on(port: Port, highest_baud: int) -> str:
    """Leaves the port at the agreed speed, and returns the meter's identification."""
    identification, _ = greet(port)
    if _MODE_E not in identification or not identification[3].isdigit():
        raise NoModeE(f"the meter ({identification}) does not offer mode E, which DLMS needs on this port: try mode-c")
    baud = agreed_baud(identification[3], highest_baud)
    time.sleep(TURN_SECONDS)
    port.write(acknowledgement(baud))
    # USB adapters report bytes as sent while they still hold them, so wait by the clock.
    time.sleep(TURN_SECONDS * 1.5)
    port.set_line(LineSettings(baud))
    time.sleep(TURN_SECONDS * 1.5)
    return identification
