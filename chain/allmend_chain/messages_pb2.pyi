from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class MsgOfferAdmin(_message.Message):
    __slots__ = ("successor",)
    SUCCESSOR_FIELD_NUMBER: _ClassVar[int]
    successor: str
    def __init__(self, successor: _Optional[str] = ...) -> None: ...

class MsgAcceptAdmin(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class MsgSetValidator(_message.Message):
    __slots__ = ("public_key", "power")
    PUBLIC_KEY_FIELD_NUMBER: _ClassVar[int]
    POWER_FIELD_NUMBER: _ClassVar[int]
    public_key: bytes
    power: int
    def __init__(self, public_key: _Optional[bytes] = ..., power: _Optional[int] = ...) -> None: ...

class MsgScheduleUpgrade(_message.Message):
    __slots__ = ("version", "height")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    HEIGHT_FIELD_NUMBER: _ClassVar[int]
    version: int
    height: int
    def __init__(self, version: _Optional[int] = ..., height: _Optional[int] = ...) -> None: ...

class MsgCancelUpgrade(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...
