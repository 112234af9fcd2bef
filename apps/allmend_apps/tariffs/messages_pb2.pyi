from allmend_apps.tariffs import tariff_pb2 as _tariff_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class SealedChannel(_message.Message):
    __slots__ = ("commitment", "round_key", "key_proof")
    COMMITMENT_FIELD_NUMBER: _ClassVar[int]
    ROUND_KEY_FIELD_NUMBER: _ClassVar[int]
    KEY_PROOF_FIELD_NUMBER: _ClassVar[int]
    commitment: bytes
    round_key: bytes
    key_proof: bytes
    def __init__(self, commitment: _Optional[bytes] = ..., round_key: _Optional[bytes] = ..., key_proof: _Optional[bytes] = ...) -> None: ...

class Proved(_message.Message):
    __slots__ = ("point", "proof")
    POINT_FIELD_NUMBER: _ClassVar[int]
    PROOF_FIELD_NUMBER: _ClassVar[int]
    point: bytes
    proof: bytes
    def __init__(self, point: _Optional[bytes] = ..., proof: _Optional[bytes] = ...) -> None: ...

class MsgSeal(_message.Message):
    __slots__ = ("slot", "channels", "range_proof", "estimated", "partial", "registers")
    SLOT_FIELD_NUMBER: _ClassVar[int]
    CHANNELS_FIELD_NUMBER: _ClassVar[int]
    RANGE_PROOF_FIELD_NUMBER: _ClassVar[int]
    ESTIMATED_FIELD_NUMBER: _ClassVar[int]
    PARTIAL_FIELD_NUMBER: _ClassVar[int]
    REGISTERS_FIELD_NUMBER: _ClassVar[int]
    slot: int
    channels: _containers.RepeatedCompositeFieldContainer[SealedChannel]
    range_proof: bytes
    estimated: bool
    partial: bool
    registers: bytes
    def __init__(self, slot: _Optional[int] = ..., channels: _Optional[_Iterable[_Union[SealedChannel, _Mapping]]] = ..., range_proof: _Optional[bytes] = ..., estimated: bool = ..., partial: bool = ..., registers: _Optional[bytes] = ...) -> None: ...

class MsgSkip(_message.Message):
    __slots__ = ("slot",)
    SLOT_FIELD_NUMBER: _ClassVar[int]
    slot: int
    def __init__(self, slot: _Optional[int] = ...) -> None: ...

class MsgRekey(_message.Message):
    __slots__ = ("slot", "channels")
    SLOT_FIELD_NUMBER: _ClassVar[int]
    CHANNELS_FIELD_NUMBER: _ClassVar[int]
    slot: int
    channels: _containers.RepeatedCompositeFieldContainer[SealedChannel]
    def __init__(self, slot: _Optional[int] = ..., channels: _Optional[_Iterable[_Union[SealedChannel, _Mapping]]] = ...) -> None: ...

class MsgBallot(_message.Message):
    __slots__ = ("slot", "channels")
    SLOT_FIELD_NUMBER: _ClassVar[int]
    CHANNELS_FIELD_NUMBER: _ClassVar[int]
    slot: int
    channels: _containers.RepeatedCompositeFieldContainer[Proved]
    def __init__(self, slot: _Optional[int] = ..., channels: _Optional[_Iterable[_Union[Proved, _Mapping]]] = ...) -> None: ...

class MsgRecover(_message.Message):
    __slots__ = ("slot", "channels")
    SLOT_FIELD_NUMBER: _ClassVar[int]
    CHANNELS_FIELD_NUMBER: _ClassVar[int]
    slot: int
    channels: _containers.RepeatedCompositeFieldContainer[Proved]
    def __init__(self, slot: _Optional[int] = ..., channels: _Optional[_Iterable[_Union[Proved, _Mapping]]] = ...) -> None: ...

class MsgBill(_message.Message):
    __slots__ = ("period_end", "sums", "proof")
    PERIOD_END_FIELD_NUMBER: _ClassVar[int]
    SUMS_FIELD_NUMBER: _ClassVar[int]
    PROOF_FIELD_NUMBER: _ClassVar[int]
    period_end: int
    sums: _containers.RepeatedScalarFieldContainer[int]
    proof: bytes
    def __init__(self, period_end: _Optional[int] = ..., sums: _Optional[_Iterable[int]] = ..., proof: _Optional[bytes] = ...) -> None: ...

class MsgEscrow(_message.Message):
    __slots__ = ("day", "commitments_hash", "ciphertext")
    DAY_FIELD_NUMBER: _ClassVar[int]
    COMMITMENTS_HASH_FIELD_NUMBER: _ClassVar[int]
    CIPHERTEXT_FIELD_NUMBER: _ClassVar[int]
    day: int
    commitments_hash: bytes
    ciphertext: bytes
    def __init__(self, day: _Optional[int] = ..., commitments_hash: _Optional[bytes] = ..., ciphertext: _Optional[bytes] = ...) -> None: ...

class MsgOpenEscrow(_message.Message):
    __slots__ = ("meter", "period_end", "end_day", "plaintext", "randomness")
    METER_FIELD_NUMBER: _ClassVar[int]
    PERIOD_END_FIELD_NUMBER: _ClassVar[int]
    END_DAY_FIELD_NUMBER: _ClassVar[int]
    PLAINTEXT_FIELD_NUMBER: _ClassVar[int]
    RANDOMNESS_FIELD_NUMBER: _ClassVar[int]
    meter: str
    period_end: int
    end_day: int
    plaintext: bytes
    randomness: bytes
    def __init__(self, meter: _Optional[str] = ..., period_end: _Optional[int] = ..., end_day: _Optional[int] = ..., plaintext: _Optional[bytes] = ..., randomness: _Optional[bytes] = ...) -> None: ...

class MsgPublishTariff(_message.Message):
    __slots__ = ("tariff",)
    TARIFF_FIELD_NUMBER: _ClassVar[int]
    tariff: _tariff_pb2.Tariff
    def __init__(self, tariff: _Optional[_Union[_tariff_pb2.Tariff, _Mapping]] = ...) -> None: ...

class Patience(_message.Message):
    __slots__ = ("seal_ms", "ballot_ms", "reserve", "early_rosters", "missed_wh")
    SEAL_MS_FIELD_NUMBER: _ClassVar[int]
    BALLOT_MS_FIELD_NUMBER: _ClassVar[int]
    RESERVE_FIELD_NUMBER: _ClassVar[int]
    EARLY_ROSTERS_FIELD_NUMBER: _ClassVar[int]
    MISSED_WH_FIELD_NUMBER: _ClassVar[int]
    seal_ms: int
    ballot_ms: int
    reserve: int
    early_rosters: bool
    missed_wh: int
    def __init__(self, seal_ms: _Optional[int] = ..., ballot_ms: _Optional[int] = ..., reserve: _Optional[int] = ..., early_rosters: bool = ..., missed_wh: _Optional[int] = ...) -> None: ...

class MsgSetPatience(_message.Message):
    __slots__ = ("patience",)
    PATIENCE_FIELD_NUMBER: _ClassVar[int]
    patience: Patience
    def __init__(self, patience: _Optional[_Union[Patience, _Mapping]] = ...) -> None: ...

class MsgClosePeriod(_message.Message):
    __slots__ = ("period_end",)
    PERIOD_END_FIELD_NUMBER: _ClassVar[int]
    period_end: int
    def __init__(self, period_end: _Optional[int] = ...) -> None: ...

class MsgCorrect(_message.Message):
    __slots__ = ("meter", "period_end", "amount", "reason")
    class Reason(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        OTHER: _ClassVar[MsgCorrect.Reason]
        METER_FAULT: _ClassVar[MsgCorrect.Reason]
        MISSING_READINGS: _ClassVar[MsgCorrect.Reason]
        WRONG_TARIFF: _ClassVar[MsgCorrect.Reason]
        GOODWILL: _ClassVar[MsgCorrect.Reason]
    OTHER: MsgCorrect.Reason
    METER_FAULT: MsgCorrect.Reason
    MISSING_READINGS: MsgCorrect.Reason
    WRONG_TARIFF: MsgCorrect.Reason
    GOODWILL: MsgCorrect.Reason
    METER_FIELD_NUMBER: _ClassVar[int]
    PERIOD_END_FIELD_NUMBER: _ClassVar[int]
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    meter: str
    period_end: int
    amount: int
    reason: MsgCorrect.Reason
    def __init__(self, meter: _Optional[str] = ..., period_end: _Optional[int] = ..., amount: _Optional[int] = ..., reason: _Optional[_Union[MsgCorrect.Reason, str]] = ...) -> None: ...
