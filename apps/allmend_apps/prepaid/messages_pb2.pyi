from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Factors(_message.Message):
    __slots__ = ("first_day", "consumption", "production")
    FIRST_DAY_FIELD_NUMBER: _ClassVar[int]
    CONSUMPTION_FIELD_NUMBER: _ClassVar[int]
    PRODUCTION_FIELD_NUMBER: _ClassVar[int]
    first_day: int
    consumption: int
    production: int
    def __init__(self, first_day: _Optional[int] = ..., consumption: _Optional[int] = ..., production: _Optional[int] = ...) -> None: ...

class MsgSetFactors(_message.Message):
    __slots__ = ("factors",)
    FACTORS_FIELD_NUMBER: _ClassVar[int]
    factors: Factors
    def __init__(self, factors: _Optional[_Union[Factors, _Mapping]] = ...) -> None: ...

class MsgTopUp(_message.Message):
    __slots__ = ("meter", "amount")
    METER_FIELD_NUMBER: _ClassVar[int]
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    meter: str
    amount: int
    def __init__(self, meter: _Optional[str] = ..., amount: _Optional[int] = ...) -> None: ...

class MsgPassOn(_message.Message):
    __slots__ = ("meter",)
    METER_FIELD_NUMBER: _ClassVar[int]
    meter: str
    def __init__(self, meter: _Optional[str] = ...) -> None: ...
