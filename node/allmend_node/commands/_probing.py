"""The flags with which a meter is found and read."""

import argparse
import math
import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from allmend_chain.errors import InputError

if TYPE_CHECKING:
    from allmend_node.meters.dlms.ciphering import Keys
    from allmend_node.meters.settings import MeterSettings

PORT = "a device, or an address: socket, rfc2217, http or mqtt://HOST/TOPIC"


def add_key_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--key", metavar="HEX", help="the meter's encryption key")
    parser.add_argument("--auth-key", metavar="HEX", help="its authentication key, for messages with a tag")


def add_decoding_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--skip-tag", action="store_true", help="decrypt without verifying the tag")
    parser.add_argument("--profile", metavar="NAME|FILE", help="scalers and codes that the messages lack")


def add_probe_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--line", metavar="'2400 8E1'", help="try only these line settings")
    add("--seconds", type=within(0.1, 7200), default=12, help="how long to listen at each setting (default: 12)")
    add("--client", type=within(1, 127, int), default=16, help="DLMS client address (default: 16, the public one)")
    add("--physical-device", type=within(0, 16_383, int), metavar="N", help="the meter's address on a bus")
    add("--username", help="for an MQTT broker or an HTTP reader")
    add("--password", type=os.fsencode, help="for low-level security, a broker or a reader")


def probe_settings(options: argparse.Namespace) -> "MeterSettings":
    from allmend_node.meters.port import LineSettings
    from allmend_node.meters.profiles import load_profile
    from allmend_node.meters.settings import USUAL_LINE, Login, MeterSettings

    return MeterSettings(
        options.port,
        "p1",
        LineSettings.parse(options.line) if options.line else USUAL_LINE["p1"],
        keys_from(options),
        load_profile(options.profile) if options.profile else None,
        Login(options.client, 1, options.physical_device, options.password, options.username),
    )


def keys_from(options: argparse.Namespace) -> "Keys":
    from allmend_node.meters.dlms.ciphering import Keys, parse_key

    def parsed(flag: str, text: str | None) -> bytes | None:
        try:
            return None if text is None else parse_key(text)
        except InputError as error:
            raise InputError(f"{flag}: {error}") from None

    return Keys(parsed("--key", options.key), parsed("--auth-key", options.auth_key), options.skip_tag)


def within(low: float, high: float, kind: Callable[[str], float] = float) -> Callable[[str], float]:
    def number(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"must be a number from {low} to {high}")
        return value

    return number
