"""What the local API answers. The descriptions go into its OpenAPI document."""

from datetime import datetime

from pydantic import BaseModel, Field, StrictBool


class Health(BaseModel):
    ok: bool = Field(description="Whether readings are being made. The chain and InfluxDB may be down all the same.")
    alerts: list[str]


class MeterStatus(BaseModel):
    protocol: str
    telegrams: int
    counted_until: datetime | None = Field(description="The time of the last energy registers that were believed")
    problem: str | None
    check: str | None = Field(default=None, description="What came of checking its registers against its power")
    unit_unconfirmed: bool = Field(default=False, description="The unit of energy is a profile's, and unproven")
    waiting: str | None = Field(default=None, description="Why slots are being held back")


class ChainStatus(BaseModel):
    enrolled: bool = Field(description="False also until a gateway has answered")
    backlog: int = Field(description="Slots that the chain does not have yet")
    last_contact: datetime | None
    problem: str | None
    waiting: str | None = Field(default=None, description="What a bill, an escrow or a round waits for; no fault")


class InfluxStatus(BaseModel):
    waiting: int
    dropped: int
    problem: str | None


class Status(BaseModel):
    time: datetime | None = Field(description="Null until the node knows the time")
    meter: MeterStatus
    chain: ChainStatus | None
    influx: list[InfluxStatus]
    alerts: dict[str, str]


class Signal(BaseModel):
    value: float
    unit: str


class LiveValues(BaseModel):
    time: datetime | None
    values: dict[str, Signal]


class SlotReading(BaseModel):
    slot: datetime = Field(description="The start of the quarter-hour")
    import_wh: int | None = Field(description="Null in a gap")
    export_wh: int | None
    estimated: bool


class SlotPrices(BaseModel):
    """Per kWh, without VAT, for the latest slot that has a tally."""

    slot: datetime
    currency: str
    buy: float
    sell: float
    grid_buy: float
    grid_sell: float
    provisional: bool = Field(default=False, description="The slot waits for more meters, and its prices will change")
    meters: int = Field(default=0, description="How many meters the total covers")
    active: int = Field(default=0, description="How many were active")


class Balance(BaseModel):
    """Pre-paid tokens."""

    balance: int
    debt: int
    low: bool


class RelayRequest(BaseModel):
    connected: StrictBool


class Relay(BaseModel):
    number: int
    connected: bool
    cut_for_debt: bool


class Control(BaseModel):
    mode: str
    slot: datetime | None
    schedules: dict[int, list[bool]] = Field(description="By relay, whether it is blocked in each slot from `slot` on")
    problem: str | None
    planned_for: datetime | None
    battery_kw: list[float | None] | None = Field(
        None, description="The least and the most that the battery may take in `slot`; null is no limit"
    )
