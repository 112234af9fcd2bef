"""The page's sections Notation and State."""

import hashlib
import math
import struct
from datetime import date, timedelta
from fractions import Fraction

from google.protobuf.wrappers_pb2 import Int64Value, StringValue

from allmend_apps import calendar_pb2
from allmend_apps.metering import messages_pb2 as metering
from allmend_apps.prepaid import messages_pb2 as prepaid_messages
from allmend_apps.prepaid import state_pb2 as prepaid
from allmend_apps.registry import state_pb2 as registry
from allmend_apps.tariffs import archive_pb2, messages_pb2, tariff_pb2
from allmend_apps.tariffs import state_pb2 as tariffs
from allmend_chain import state_pb2 as chain

LAST_DAY = 84006
VALUES = {
    "bank/balance": chain.Amount,
    "bank/supply": chain.Amount,
    "chain/account": chain.Account,
    "chain/accounts": chain.Amount,
    "chain/authority": chain.Authority,
    "chain/genesis": StringValue,
    "chain/params": chain.Params,
    "chain/validators": chain.ValidatorList,
    "metering/reading": metering.MsgReading,
    "prepaid/factors": prepaid_messages.Factors,
    "prepaid/tab": prepaid.Tab,
    "provable/clock": chain.Clock,
    "provable/patience": chain.Clock,
    "provable/protocol": chain.Protocol,
    "provable/roster": tariffs.Roster,
    "provable/statement": tariffs.Statement,
    "registry/books": registry.Books,
    "registry/community": registry.Community,
    "registry/invitation": registry.Invitation,
    "registry/meter": registry.Meter,
    "registry/zone": calendar_pb2.Zone,
    "tariffs/archive": archive_pb2.ArchivedSeal,
    "tariffs/ask": tariffs.Ask,
    "tariffs/bill": tariffs.Bill,
    "tariffs/closing": tariffs.ClosedPeriod,
    "tariffs/correction": tariffs.Correction,
    "tariffs/day": tariffs.DayAccount,
    "tariffs/expiry": Int64Value,
    "tariffs/given-up": Int64Value,
    "tariffs/loss": archive_pb2.Loss,
    "tariffs/params": tariffs.Params,
    "tariffs/patience": messages_pb2.Patience,
    "tariffs/period": tariffs.ClosedPeriod,
    "tariffs/review": Int64Value,
    "tariffs/running": tariffs.Round,
    "tariffs/sealed": tariffs.Sealed,
    "tariffs/seat": tariffs.Seat,
    "tariffs/tally": tariffs.Tally,
    "tariffs/tariff": tariff_pb2.Tariff,
    "tariffs/totals": tariffs.DayTotals,
    "tariffs/waiting": tariffs.Round,
}


class Refusal(Exception):
    """Its one argument is the result code."""


def check(holds, code):
    if not holds:
        raise Refusal(code)
    return holds


def nearest(numerator, denominator):
    return math.floor(abs(Fraction(numerator, denominator)) + Fraction(1, 2)) * (-1 if numerator < 0 else 1)


def sha256(*parts):
    return hashlib.sha256(b"".join(parts)).digest()


def offset(zone, instant):
    return [zone.offsets[0], *(entry for entry in zone.offsets if entry.since <= instant)][-1].seconds


def day_of(zone, instant):
    return (instant + offset(zone, instant)) // 86400


def date_of(day):
    return date(1970, 1, 1) + timedelta(days=day)


def key(*parts):
    return "/".join(part if isinstance(part, str) else f"{part:012}" for part in parts)


class State:
    """The entries, and the block and transaction that are running."""

    def __init__(self, chain_id, apps):
        self.chain_id, self.apps = chain_id, apps
        self.entries, self.outcomes = {}, []
        self.height = self.time_ms = self.proofs = 0
        self.signer = ""

    def get(self, table, *parts):
        value = self.entries.get(key(table, *parts))
        return None if value is None else VALUES[table].FromString(value)

    def read(self, table, *parts):
        return self.get(table, *parts) or VALUES[table]()

    def put(self, table, *parts_and_value):
        *parts, value = parts_and_value
        assert isinstance(value, VALUES[table])
        self.entries[key(table, *parts)] = value.SerializeToString()

    def delete(self, table, *parts):
        self.entries.pop(key(table, *parts), None)

    def table(self, table, *parts):
        """By the rest of their keys, in order."""
        start = key(table, *parts, "")
        names = sorted(name for name in self.entries if name.startswith(start))
        return {name.removeprefix(start): VALUES[table].FromString(self.entries[name]) for name in names}

    def values(self, table, *parts):
        return list(self.table(table, *parts).values())

    @property
    def time(self):
        return self.time_ms // 1000

    @property
    def protocol(self):
        return self.get("provable/protocol") or chain.Protocol(version=1, since_height=1)

    @property
    def version(self):
        return self.protocol.version

    @property
    def first_open_day(self):
        return self.get("registry/books").first_open_day

    def day(self, instant):
        return day_of(self.get("registry/zone"), instant)

    def start(self, day):
        zone, u = self.get("registry/zone"), 86400 * day
        return min(t for t in (u - offset(zone, u - 86400), u - offset(zone, u + 86400)) if day_of(zone, t) >= day)

    def is_future_day(self, day):
        return self.day(self.time + 15) < day <= LAST_DAY

    def last_from(self, table, day):
        return next((each for each in reversed(self.values(table)) if each.first_day <= day), None)

    def move_clock(self, table, step):
        clock = self.get(table) or chain.Clock(time_ms=self.time_ms)
        elapsed = clock.elapsed_ms + min(max(self.time_ms - clock.time_ms, 0), step)
        self.put(table, chain.Clock(elapsed_ms=elapsed, time_ms=self.time_ms))


class AppHash:
    """Keeps its lanes from one call to the next, in 32 bits each, which no sum here fills."""

    def __init__(self):
        self.entries, self.lanes = set(), 0

    def of(self, values):
        by_key = {name: len(name.encode()).to_bytes(4) + name.encode() + value for name, value in values.items()}
        entries = set(by_key.values())
        self.lanes += sum(map(_lanes, entries - self.entries)) - sum(map(_lanes, self.entries - entries))
        self.entries = entries
        lanes = struct.unpack("<1024I", self.lanes.to_bytes(4096, "little"))
        digest = sha256(struct.pack("<1024H", *(lane % 2**16 for lane in lanes)))
        root = merkle_root([by_key[name] for name in sorted(by_key) if name.startswith("provable/")])
        return sha256(b"allmend/app/1", digest, root)


def _lanes(entry):
    lanes = struct.unpack("<1024H", hashlib.shake_128(b"allmend/entry/1" + entry).digest(2048))
    return int.from_bytes(struct.pack("<1024I", *lanes), "little")


def merkle_root(leaves):
    if len(leaves) < 2:
        return sha256(b"\0", *leaves) if leaves else sha256()
    split = 2 ** ((len(leaves) - 1).bit_length() - 1)
    return sha256(b"\1", merkle_root(leaves[:split]), merkle_root(leaves[split:]))
