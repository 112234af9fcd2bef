from allmend_apps import calendar_pb2 as _calendar_pb2
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class MsgEnrol(_message.Message):
    __slots__ = ("meter", "slot", "produces", "from_files")
    METER_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    PRODUCES_FIELD_NUMBER: _ClassVar[int]
    FROM_FILES_FIELD_NUMBER: _ClassVar[int]
    meter: str
    slot: int
    produces: bool
    from_files: bool
    def __init__(self, meter: _Optional[str] = ..., slot: _Optional[int] = ..., produces: bool = ..., from_files: bool = ...) -> None: ...

class MsgInvite(_message.Message):
    __slots__ = ("invitation", "expires_at", "slot", "produces", "predecessor")
    INVITATION_FIELD_NUMBER: _ClassVar[int]
    EXPIRES_AT_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    PRODUCES_FIELD_NUMBER: _ClassVar[int]
    PREDECESSOR_FIELD_NUMBER: _ClassVar[int]
    invitation: str
    expires_at: int
    slot: int
    produces: bool
    predecessor: str
    def __init__(self, invitation: _Optional[str] = ..., expires_at: _Optional[int] = ..., slot: _Optional[int] = ..., produces: bool = ..., predecessor: _Optional[str] = ...) -> None: ...

class MsgWithdrawInvitation(_message.Message):
    __slots__ = ("invitation",)
    INVITATION_FIELD_NUMBER: _ClassVar[int]
    invitation: str
    def __init__(self, invitation: _Optional[str] = ...) -> None: ...

class MsgJoin(_message.Message):
    __slots__ = ("public_key", "signature")
    PUBLIC_KEY_FIELD_NUMBER: _ClassVar[int]
    SIGNATURE_FIELD_NUMBER: _ClassVar[int]
    public_key: bytes
    signature: bytes
    def __init__(self, public_key: _Optional[bytes] = ..., signature: _Optional[bytes] = ...) -> None: ...

class MsgDeclare(_message.Message):
    __slots__ = ("meter", "produces")
    METER_FIELD_NUMBER: _ClassVar[int]
    PRODUCES_FIELD_NUMBER: _ClassVar[int]
    meter: str
    produces: bool
    def __init__(self, meter: _Optional[str] = ..., produces: bool = ...) -> None: ...

class MsgSuspend(_message.Message):
    __slots__ = ("meter", "slot")
    METER_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    meter: str
    slot: int
    def __init__(self, meter: _Optional[str] = ..., slot: _Optional[int] = ...) -> None: ...

class MsgResume(_message.Message):
    __slots__ = ("meter", "slot")
    METER_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    meter: str
    slot: int
    def __init__(self, meter: _Optional[str] = ..., slot: _Optional[int] = ...) -> None: ...

class MsgRetire(_message.Message):
    __slots__ = ("meter", "slot", "key_lost", "successor")
    METER_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    KEY_LOST_FIELD_NUMBER: _ClassVar[int]
    SUCCESSOR_FIELD_NUMBER: _ClassVar[int]
    meter: str
    slot: int
    key_lost: bool
    successor: str
    def __init__(self, meter: _Optional[str] = ..., slot: _Optional[int] = ..., key_lost: bool = ..., successor: _Optional[str] = ...) -> None: ...

class MsgSetZone(_message.Message):
    __slots__ = ("zone",)
    ZONE_FIELD_NUMBER: _ClassVar[int]
    zone: _calendar_pb2.Zone
    def __init__(self, zone: _Optional[_Union[_calendar_pb2.Zone, _Mapping]] = ...) -> None: ...
