from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Tariff(_message.Message):
    __slots__ = ("first_day", "grid_buy", "grid_sell", "local_buy", "local_sell", "local_follows_grid", "periods", "series", "holidays", "power", "vat", "monthly_fee", "grid_monthly_fee", "reference", "best_accounting", "shared_only", "shared_grid_fee")
    FIRST_DAY_FIELD_NUMBER: _ClassVar[int]
    GRID_BUY_FIELD_NUMBER: _ClassVar[int]
    GRID_SELL_FIELD_NUMBER: _ClassVar[int]
    LOCAL_BUY_FIELD_NUMBER: _ClassVar[int]
    LOCAL_SELL_FIELD_NUMBER: _ClassVar[int]
    LOCAL_FOLLOWS_GRID_FIELD_NUMBER: _ClassVar[int]
    PERIODS_FIELD_NUMBER: _ClassVar[int]
    SERIES_FIELD_NUMBER: _ClassVar[int]
    HOLIDAYS_FIELD_NUMBER: _ClassVar[int]
    POWER_FIELD_NUMBER: _ClassVar[int]
    VAT_FIELD_NUMBER: _ClassVar[int]
    MONTHLY_FEE_FIELD_NUMBER: _ClassVar[int]
    GRID_MONTHLY_FEE_FIELD_NUMBER: _ClassVar[int]
    REFERENCE_FIELD_NUMBER: _ClassVar[int]
    BEST_ACCOUNTING_FIELD_NUMBER: _ClassVar[int]
    SHARED_ONLY_FIELD_NUMBER: _ClassVar[int]
    SHARED_GRID_FEE_FIELD_NUMBER: _ClassVar[int]
    first_day: int
    grid_buy: int
    grid_sell: int
    local_buy: int
    local_sell: int
    local_follows_grid: bool
    periods: _containers.RepeatedCompositeFieldContainer[Period]
    series: _containers.RepeatedCompositeFieldContainer[Series]
    holidays: _containers.RepeatedScalarFieldContainer[int]
    power: int
    vat: int
    monthly_fee: int
    grid_monthly_fee: int
    reference: Reference
    best_accounting: bool
    shared_only: bool
    shared_grid_fee: int
    def __init__(self, first_day: _Optional[int] = ..., grid_buy: _Optional[int] = ..., grid_sell: _Optional[int] = ..., local_buy: _Optional[int] = ..., local_sell: _Optional[int] = ..., local_follows_grid: bool = ..., periods: _Optional[_Iterable[_Union[Period, _Mapping]]] = ..., series: _Optional[_Iterable[_Union[Series, _Mapping]]] = ..., holidays: _Optional[_Iterable[int]] = ..., power: _Optional[int] = ..., vat: _Optional[int] = ..., monthly_fee: _Optional[int] = ..., grid_monthly_fee: _Optional[int] = ..., reference: _Optional[_Union[Reference, _Mapping]] = ..., best_accounting: bool = ..., shared_only: bool = ..., shared_grid_fee: _Optional[int] = ...) -> None: ...

class Period(_message.Message):
    __slots__ = ("months", "weekdays", "first_quarter", "end_quarter", "grid_buy", "grid_sell", "local_buy", "local_sell")
    MONTHS_FIELD_NUMBER: _ClassVar[int]
    WEEKDAYS_FIELD_NUMBER: _ClassVar[int]
    FIRST_QUARTER_FIELD_NUMBER: _ClassVar[int]
    END_QUARTER_FIELD_NUMBER: _ClassVar[int]
    GRID_BUY_FIELD_NUMBER: _ClassVar[int]
    GRID_SELL_FIELD_NUMBER: _ClassVar[int]
    LOCAL_BUY_FIELD_NUMBER: _ClassVar[int]
    LOCAL_SELL_FIELD_NUMBER: _ClassVar[int]
    months: int
    weekdays: int
    first_quarter: int
    end_quarter: int
    grid_buy: int
    grid_sell: int
    local_buy: int
    local_sell: int
    def __init__(self, months: _Optional[int] = ..., weekdays: _Optional[int] = ..., first_quarter: _Optional[int] = ..., end_quarter: _Optional[int] = ..., grid_buy: _Optional[int] = ..., grid_sell: _Optional[int] = ..., local_buy: _Optional[int] = ..., local_sell: _Optional[int] = ...) -> None: ...

class Series(_message.Message):
    __slots__ = ("first_slot", "slots_each", "grid_buy", "grid_sell")
    FIRST_SLOT_FIELD_NUMBER: _ClassVar[int]
    SLOTS_EACH_FIELD_NUMBER: _ClassVar[int]
    GRID_BUY_FIELD_NUMBER: _ClassVar[int]
    GRID_SELL_FIELD_NUMBER: _ClassVar[int]
    first_slot: int
    slots_each: int
    grid_buy: _containers.RepeatedScalarFieldContainer[int]
    grid_sell: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, first_slot: _Optional[int] = ..., slots_each: _Optional[int] = ..., grid_buy: _Optional[_Iterable[int]] = ..., grid_sell: _Optional[_Iterable[int]] = ...) -> None: ...

class Reference(_message.Message):
    __slots__ = ("grid_buy", "grid_sell", "periods")
    GRID_BUY_FIELD_NUMBER: _ClassVar[int]
    GRID_SELL_FIELD_NUMBER: _ClassVar[int]
    PERIODS_FIELD_NUMBER: _ClassVar[int]
    grid_buy: int
    grid_sell: int
    periods: _containers.RepeatedCompositeFieldContainer[Period]
    def __init__(self, grid_buy: _Optional[int] = ..., grid_sell: _Optional[int] = ..., periods: _Optional[_Iterable[_Union[Period, _Mapping]]] = ...) -> None: ...

class Prices(_message.Message):
    __slots__ = ("buy", "sell", "grid_buy", "grid_sell", "import_share", "export_share", "power", "vat", "reference_buy", "reference_sell", "shared_only")
    BUY_FIELD_NUMBER: _ClassVar[int]
    SELL_FIELD_NUMBER: _ClassVar[int]
    GRID_BUY_FIELD_NUMBER: _ClassVar[int]
    GRID_SELL_FIELD_NUMBER: _ClassVar[int]
    IMPORT_SHARE_FIELD_NUMBER: _ClassVar[int]
    EXPORT_SHARE_FIELD_NUMBER: _ClassVar[int]
    POWER_FIELD_NUMBER: _ClassVar[int]
    VAT_FIELD_NUMBER: _ClassVar[int]
    REFERENCE_BUY_FIELD_NUMBER: _ClassVar[int]
    REFERENCE_SELL_FIELD_NUMBER: _ClassVar[int]
    SHARED_ONLY_FIELD_NUMBER: _ClassVar[int]
    buy: int
    sell: int
    grid_buy: int
    grid_sell: int
    import_share: int
    export_share: int
    power: int
    vat: int
    reference_buy: int
    reference_sell: int
    shared_only: bool
    def __init__(self, buy: _Optional[int] = ..., sell: _Optional[int] = ..., grid_buy: _Optional[int] = ..., grid_sell: _Optional[int] = ..., import_share: _Optional[int] = ..., export_share: _Optional[int] = ..., power: _Optional[int] = ..., vat: _Optional[int] = ..., reference_buy: _Optional[int] = ..., reference_sell: _Optional[int] = ..., shared_only: bool = ...) -> None: ...

class Charges(_message.Message):
    __slots__ = ("amount", "grid_amount", "fees", "vat", "waived", "uncompared_days")
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    GRID_AMOUNT_FIELD_NUMBER: _ClassVar[int]
    FEES_FIELD_NUMBER: _ClassVar[int]
    VAT_FIELD_NUMBER: _ClassVar[int]
    WAIVED_FIELD_NUMBER: _ClassVar[int]
    UNCOMPARED_DAYS_FIELD_NUMBER: _ClassVar[int]
    amount: int
    grid_amount: int
    fees: int
    vat: int
    waived: int
    uncompared_days: int
    def __init__(self, amount: _Optional[int] = ..., grid_amount: _Optional[int] = ..., fees: _Optional[int] = ..., vat: _Optional[int] = ..., waived: _Optional[int] = ..., uncompared_days: _Optional[int] = ...) -> None: ...
