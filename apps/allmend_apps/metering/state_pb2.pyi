from allmend_apps.metering import messages_pb2 as _messages_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Genesis(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ReadingList(_message.Message):
    __slots__ = ("readings",)
    READINGS_FIELD_NUMBER: _ClassVar[int]
    readings: _containers.RepeatedCompositeFieldContainer[_messages_pb2.MsgReading]
    def __init__(self, readings: _Optional[_Iterable[_Union[_messages_pb2.MsgReading, _Mapping]]] = ...) -> None: ...
