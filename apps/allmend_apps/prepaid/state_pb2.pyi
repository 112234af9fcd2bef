from allmend_apps.prepaid import messages_pb2 as _messages_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class FactorList(_message.Message):
    __slots__ = ("factors",)
    FACTORS_FIELD_NUMBER: _ClassVar[int]
    factors: _containers.RepeatedCompositeFieldContainer[_messages_pb2.Factors]
    def __init__(self, factors: _Optional[_Iterable[_Union[_messages_pb2.Factors, _Mapping]]] = ...) -> None: ...

class Tab(_message.Message):
    __slots__ = ("debt", "consumption_carry", "production_carry")
    DEBT_FIELD_NUMBER: _ClassVar[int]
    CONSUMPTION_CARRY_FIELD_NUMBER: _ClassVar[int]
    PRODUCTION_CARRY_FIELD_NUMBER: _ClassVar[int]
    debt: int
    consumption_carry: int
    production_carry: int
    def __init__(self, debt: _Optional[int] = ..., consumption_carry: _Optional[int] = ..., production_carry: _Optional[int] = ...) -> None: ...

class Standing(_message.Message):
    __slots__ = ("balance", "debt")
    BALANCE_FIELD_NUMBER: _ClassVar[int]
    DEBT_FIELD_NUMBER: _ClassVar[int]
    balance: int
    debt: int
    def __init__(self, balance: _Optional[int] = ..., debt: _Optional[int] = ...) -> None: ...
