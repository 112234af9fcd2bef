from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class Tariff(_message.Message):
    __slots__ = ("first_day", "grid_buy", "grid_sell", "local_buy", "local_sell")
    FIRST_DAY_FIELD_NUMBER: _ClassVar[int]
    GRID_BUY_FIELD_NUMBER: _ClassVar[int]
    GRID_SELL_FIELD_NUMBER: _ClassVar[int]
    LOCAL_BUY_FIELD_NUMBER: _ClassVar[int]
    LOCAL_SELL_FIELD_NUMBER: _ClassVar[int]
    first_day: int
    grid_buy: int
    grid_sell: int
    local_buy: int
    local_sell: int
    def __init__(self, first_day: _Optional[int] = ..., grid_buy: _Optional[int] = ..., grid_sell: _Optional[int] = ..., local_buy: _Optional[int] = ..., local_sell: _Optional[int] = ...) -> None: ...

class Prices(_message.Message):
    __slots__ = ("buy", "sell", "grid_buy", "grid_sell", "import_share", "export_share")
    BUY_FIELD_NUMBER: _ClassVar[int]
    SELL_FIELD_NUMBER: _ClassVar[int]
    GRID_BUY_FIELD_NUMBER: _ClassVar[int]
    GRID_SELL_FIELD_NUMBER: _ClassVar[int]
    IMPORT_SHARE_FIELD_NUMBER: _ClassVar[int]
    EXPORT_SHARE_FIELD_NUMBER: _ClassVar[int]
    buy: int
    sell: int
    grid_buy: int
    grid_sell: int
    import_share: int
    export_share: int
    def __init__(self, buy: _Optional[int] = ..., sell: _Optional[int] = ..., grid_buy: _Optional[int] = ..., grid_sell: _Optional[int] = ..., import_share: _Optional[int] = ..., export_share: _Optional[int] = ...) -> None: ...

class Charges(_message.Message):
    __slots__ = ("amount", "grid_amount")
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    GRID_AMOUNT_FIELD_NUMBER: _ClassVar[int]
    amount: int
    grid_amount: int
    def __init__(self, amount: _Optional[int] = ..., grid_amount: _Optional[int] = ...) -> None: ...
