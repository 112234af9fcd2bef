from allmend_apps.prepaid import state_pb2 as _state_pb2
from allmend_apps.registry import state_pb2 as _state_pb2_1
from allmend_apps.tariffs import state_pb2 as _state_pb2_1_1
from allmend_chain import state_pb2 as _state_pb2_1_1_1
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class News(_message.Message):
    __slots__ = ("duties", "receipt", "meter", "tally", "standing", "crowded")
    DUTIES_FIELD_NUMBER: _ClassVar[int]
    RECEIPT_FIELD_NUMBER: _ClassVar[int]
    METER_FIELD_NUMBER: _ClassVar[int]
    TALLY_FIELD_NUMBER: _ClassVar[int]
    STANDING_FIELD_NUMBER: _ClassVar[int]
    CROWDED_FIELD_NUMBER: _ClassVar[int]
    duties: _state_pb2_1_1.Duties
    receipt: _state_pb2_1_1_1.Receipt
    meter: _state_pb2_1.Meter
    tally: _state_pb2_1_1.Tally
    standing: _state_pb2.Standing
    crowded: bool
    def __init__(self, duties: _Optional[_Union[_state_pb2_1_1.Duties, _Mapping]] = ..., receipt: _Optional[_Union[_state_pb2_1_1_1.Receipt, _Mapping]] = ..., meter: _Optional[_Union[_state_pb2_1.Meter, _Mapping]] = ..., tally: _Optional[_Union[_state_pb2_1_1.Tally, _Mapping]] = ..., standing: _Optional[_Union[_state_pb2.Standing, _Mapping]] = ..., crowded: bool = ...) -> None: ...
