from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class ArchivedSeal(_message.Message):
    __slots__ = ("slot", "commitments", "round_keys", "registers", "digest", "estimated", "partial", "posted")
    SLOT_FIELD_NUMBER: _ClassVar[int]
    COMMITMENTS_FIELD_NUMBER: _ClassVar[int]
    ROUND_KEYS_FIELD_NUMBER: _ClassVar[int]
    REGISTERS_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    ESTIMATED_FIELD_NUMBER: _ClassVar[int]
    PARTIAL_FIELD_NUMBER: _ClassVar[int]
    POSTED_FIELD_NUMBER: _ClassVar[int]
    slot: int
    commitments: _containers.RepeatedScalarFieldContainer[bytes]
    round_keys: _containers.RepeatedScalarFieldContainer[bytes]
    registers: bytes
    digest: bytes
    estimated: bool
    partial: bool
    posted: bool
    def __init__(self, slot: _Optional[int] = ..., commitments: _Optional[_Iterable[bytes]] = ..., round_keys: _Optional[_Iterable[bytes]] = ..., registers: _Optional[bytes] = ..., digest: _Optional[bytes] = ..., estimated: bool = ..., partial: bool = ..., posted: bool = ...) -> None: ...

class MsgReportLoss(_message.Message):
    __slots__ = ("day",)
    DAY_FIELD_NUMBER: _ClassVar[int]
    day: int
    def __init__(self, day: _Optional[int] = ...) -> None: ...

class Loss(_message.Message):
    __slots__ = ("meter", "day")
    METER_FIELD_NUMBER: _ClassVar[int]
    DAY_FIELD_NUMBER: _ClassVar[int]
    meter: str
    day: int
    def __init__(self, meter: _Optional[str] = ..., day: _Optional[int] = ...) -> None: ...

class SealList(_message.Message):
    __slots__ = ("seals",)
    SEALS_FIELD_NUMBER: _ClassVar[int]
    seals: _containers.RepeatedCompositeFieldContainer[ArchivedSeal]
    def __init__(self, seals: _Optional[_Iterable[_Union[ArchivedSeal, _Mapping]]] = ...) -> None: ...

class LossList(_message.Message):
    __slots__ = ("losses",)
    LOSSES_FIELD_NUMBER: _ClassVar[int]
    losses: _containers.RepeatedCompositeFieldContainer[Loss]
    def __init__(self, losses: _Optional[_Iterable[_Union[Loss, _Mapping]]] = ...) -> None: ...
