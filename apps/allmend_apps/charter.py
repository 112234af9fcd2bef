"""What a community fixes when it starts. It goes into genesis, and a meter reads it from there and nowhere else."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import Message

from allmend_apps import APPS as APPS
from allmend_apps import CLEAR_APPS as CLEAR_APPS
from allmend_apps.calendar_pb2 import Zone
from allmend_apps.prepaid.messages_pb2 import Factors
from allmend_apps.prepaid.state_pb2 import FactorList
from allmend_apps.registry import state_pb2 as registry
from allmend_apps.tariffs import state_pb2 as tariffs
from allmend_apps.tariffs.messages_pb2 import Patience
from allmend_apps.tariffs.tariff_pb2 import Tariff
from allmend_chain.errors import InputError
from allmend_chain.genesis import Genesis
from allmend_chain.state_pb2 import Params

STEPS_PER_WINDOW = 4


@dataclass(frozen=True)
class Charter:
    name: str
    zone: Zone
    first_day: int
    currency: str = "CHF"
    apps: Sequence[str] = ("tariffs",)
    tariffs: Sequence[Tariff] = ()
    factors: Sequence[Factors] = ()
    reading_bits: int = 16
    min_meters: int = 3
    window_ms: int = 120_000
    max_open_rounds: int = 256
    min_period_days: int = 7
    trustee_key: bytes = b""
    messages_per_hour: int = 12_000
    # The protocol version that the chain starts with. Upgrades do not change it. A program that names none keeps the
    # rules that it was written for; every command names `NEWEST_VERSION`.
    version: int = 1
    # How rounds wait at first, from version 2 on. None means `tariffs.patience.DEFAULT`. The admin can change it.
    patience: Patience | None = None

    @property
    def in_clear(self) -> bool:
        return any(app in self.apps for app in CLEAR_APPS)

    def genesis(self, chain_id: str, time: datetime, admin: str, validators: dict[bytes, int]) -> Genesis:
        community = registry.Community(
            name=self.name, currency=self.currency, first_day=self.first_day, reading_bits=self.reading_bits
        )
        params = tariffs.Params(
            min_meters=self.min_meters,
            window_ms=self.window_ms,
            max_open_rounds=self.max_open_rounds,
            min_period_days=self.min_period_days,
            trustee_key=self.trustee_key,
        )
        step = self.window_ms // STEPS_PER_WINDOW
        always: dict[str, Message] = {
            "chain": Params(admin=admin, messages_per_hour=self.messages_per_hour, max_step_ms=step),
            "registry": registry.Genesis(community=community, zone=self.zone),
        }
        # An app without settings gets an empty section.
        apps: dict[str, Message] = dict.fromkeys(APPS, Empty()) | {
            "tariffs": tariffs.Genesis(params=params, tariffs=self.tariffs, patience=self.patience),
            "prepaid": FactorList(factors=self.factors),
        }
        return Genesis.create(chain_id, time, validators, always | {app: apps[app] for app in self.apps}, self.version)

    @classmethod
    def of(cls, genesis: Genesis) -> "Charter":
        chain, listed = genesis.section("chain", Params), genesis.section("registry", registry.Genesis)
        if chain is None or listed is None:
            raise InputError("genesis lacks the section 'chain' or 'registry'")
        priced = genesis.section("tariffs", tariffs.Genesis) or tariffs.Genesis()
        return cls(
            name=listed.community.name,
            zone=listed.zone,
            first_day=listed.community.first_day,
            currency=listed.community.currency,
            apps=tuple(app for app in APPS if app in genesis.document["app_state"]),
            tariffs=priced.tariffs,
            factors=(genesis.section("prepaid", FactorList) or FactorList()).factors,
            reading_bits=listed.community.reading_bits,
            min_meters=priced.params.min_meters,
            window_ms=priced.params.window_ms or STEPS_PER_WINDOW * chain.max_step_ms,
            max_open_rounds=priced.params.max_open_rounds,
            min_period_days=priced.params.min_period_days,
            trustee_key=priced.params.trustee_key,
            messages_per_hour=chain.messages_per_hour,
            version=genesis.version,
            patience=priced.patience if priced.HasField("patience") else None,
        )
