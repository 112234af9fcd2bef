from allmend_apps import calendar_pb2 as _calendar_pb2
from allmend_apps.registry import messages_pb2 as _messages_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Community(_message.Message):
    __slots__ = ("name", "currency", "first_day", "reading_bits")
    NAME_FIELD_NUMBER: _ClassVar[int]
    CURRENCY_FIELD_NUMBER: _ClassVar[int]
    FIRST_DAY_FIELD_NUMBER: _ClassVar[int]
    READING_BITS_FIELD_NUMBER: _ClassVar[int]
    name: str
    currency: str
    first_day: int
    reading_bits: int
    def __init__(self, name: _Optional[str] = ..., currency: _Optional[str] = ..., first_day: _Optional[int] = ..., reading_bits: _Optional[int] = ...) -> None: ...

class Genesis(_message.Message):
    __slots__ = ("community", "zone")
    COMMUNITY_FIELD_NUMBER: _ClassVar[int]
    ZONE_FIELD_NUMBER: _ClassVar[int]
    community: Community
    zone: _calendar_pb2.Zone
    def __init__(self, community: _Optional[_Union[Community, _Mapping]] = ..., zone: _Optional[_Union[_calendar_pb2.Zone, _Mapping]] = ...) -> None: ...

class Books(_message.Message):
    __slots__ = ("first_open_day",)
    FIRST_OPEN_DAY_FIELD_NUMBER: _ClassVar[int]
    first_open_day: int
    def __init__(self, first_open_day: _Optional[int] = ...) -> None: ...

class Meter(_message.Message):
    __slots__ = ("address", "spans", "retired", "successor", "last_slot", "produces", "from_files", "invitation")
    class Span(_message.Message):
        __slots__ = ("first_slot", "end_slot")
        FIRST_SLOT_FIELD_NUMBER: _ClassVar[int]
        END_SLOT_FIELD_NUMBER: _ClassVar[int]
        first_slot: int
        end_slot: int
        def __init__(self, first_slot: _Optional[int] = ..., end_slot: _Optional[int] = ...) -> None: ...
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    SPANS_FIELD_NUMBER: _ClassVar[int]
    RETIRED_FIELD_NUMBER: _ClassVar[int]
    SUCCESSOR_FIELD_NUMBER: _ClassVar[int]
    LAST_SLOT_FIELD_NUMBER: _ClassVar[int]
    PRODUCES_FIELD_NUMBER: _ClassVar[int]
    FROM_FILES_FIELD_NUMBER: _ClassVar[int]
    INVITATION_FIELD_NUMBER: _ClassVar[int]
    address: str
    spans: _containers.RepeatedCompositeFieldContainer[Meter.Span]
    retired: bool
    successor: str
    last_slot: int
    produces: bool
    from_files: bool
    invitation: str
    def __init__(self, address: _Optional[str] = ..., spans: _Optional[_Iterable[_Union[Meter.Span, _Mapping]]] = ..., retired: bool = ..., successor: _Optional[str] = ..., last_slot: _Optional[int] = ..., produces: bool = ..., from_files: bool = ..., invitation: _Optional[str] = ...) -> None: ...

class Invitation(_message.Message):
    __slots__ = ("terms", "admin", "backdated", "meter")
    TERMS_FIELD_NUMBER: _ClassVar[int]
    ADMIN_FIELD_NUMBER: _ClassVar[int]
    BACKDATED_FIELD_NUMBER: _ClassVar[int]
    METER_FIELD_NUMBER: _ClassVar[int]
    terms: _messages_pb2.MsgInvite
    admin: str
    backdated: bool
    meter: str
    def __init__(self, terms: _Optional[_Union[_messages_pb2.MsgInvite, _Mapping]] = ..., admin: _Optional[str] = ..., backdated: bool = ..., meter: _Optional[str] = ...) -> None: ...

class CommunityReport(_message.Message):
    __slots__ = ("community", "zone", "first_open_day")
    COMMUNITY_FIELD_NUMBER: _ClassVar[int]
    ZONE_FIELD_NUMBER: _ClassVar[int]
    FIRST_OPEN_DAY_FIELD_NUMBER: _ClassVar[int]
    community: Community
    zone: _calendar_pb2.Zone
    first_open_day: int
    def __init__(self, community: _Optional[_Union[Community, _Mapping]] = ..., zone: _Optional[_Union[_calendar_pb2.Zone, _Mapping]] = ..., first_open_day: _Optional[int] = ...) -> None: ...

class MeterList(_message.Message):
    __slots__ = ("meters",)
    METERS_FIELD_NUMBER: _ClassVar[int]
    meters: _containers.RepeatedCompositeFieldContainer[Meter]
    def __init__(self, meters: _Optional[_Iterable[_Union[Meter, _Mapping]]] = ...) -> None: ...
