from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Optional as _Optional

DESCRIPTOR: _descriptor.FileDescriptor

class MsgReading(_message.Message):
    __slots__ = ("slot", "import_wh", "export_wh", "estimated")
    SLOT_FIELD_NUMBER: _ClassVar[int]
    IMPORT_WH_FIELD_NUMBER: _ClassVar[int]
    EXPORT_WH_FIELD_NUMBER: _ClassVar[int]
    ESTIMATED_FIELD_NUMBER: _ClassVar[int]
    slot: int
    import_wh: int
    export_wh: int
    estimated: bool
    def __init__(self, slot: _Optional[int] = ..., import_wh: _Optional[int] = ..., export_wh: _Optional[int] = ..., estimated: bool = ...) -> None: ...
