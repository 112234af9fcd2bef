from allmend_chain import messages_pb2 as _messages_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Params(_message.Message):
    __slots__ = ("admin", "messages_per_hour", "max_step_ms")
    ADMIN_FIELD_NUMBER: _ClassVar[int]
    MESSAGES_PER_HOUR_FIELD_NUMBER: _ClassVar[int]
    MAX_STEP_MS_FIELD_NUMBER: _ClassVar[int]
    admin: str
    messages_per_hour: int
    max_step_ms: int
    def __init__(self, admin: _Optional[str] = ..., messages_per_hour: _Optional[int] = ..., max_step_ms: _Optional[int] = ...) -> None: ...

class Authority(_message.Message):
    __slots__ = ("admin", "offered_to")
    ADMIN_FIELD_NUMBER: _ClassVar[int]
    OFFERED_TO_FIELD_NUMBER: _ClassVar[int]
    admin: str
    offered_to: str
    def __init__(self, admin: _Optional[str] = ..., offered_to: _Optional[str] = ...) -> None: ...

class Account(_message.Message):
    __slots__ = ("number", "sequence", "closed", "quota_hour", "quota_used", "quota_bytes", "quota_proofs")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    SEQUENCE_FIELD_NUMBER: _ClassVar[int]
    CLOSED_FIELD_NUMBER: _ClassVar[int]
    QUOTA_HOUR_FIELD_NUMBER: _ClassVar[int]
    QUOTA_USED_FIELD_NUMBER: _ClassVar[int]
    QUOTA_BYTES_FIELD_NUMBER: _ClassVar[int]
    QUOTA_PROOFS_FIELD_NUMBER: _ClassVar[int]
    number: int
    sequence: int
    closed: bool
    quota_hour: int
    quota_used: int
    quota_bytes: int
    quota_proofs: int
    def __init__(self, number: _Optional[int] = ..., sequence: _Optional[int] = ..., closed: bool = ..., quota_hour: _Optional[int] = ..., quota_used: _Optional[int] = ..., quota_bytes: _Optional[int] = ..., quota_proofs: _Optional[int] = ...) -> None: ...

class Amount(_message.Message):
    __slots__ = ("value",)
    VALUE_FIELD_NUMBER: _ClassVar[int]
    value: int
    def __init__(self, value: _Optional[int] = ...) -> None: ...

class Clock(_message.Message):
    __slots__ = ("elapsed_ms", "time_ms")
    ELAPSED_MS_FIELD_NUMBER: _ClassVar[int]
    TIME_MS_FIELD_NUMBER: _ClassVar[int]
    elapsed_ms: int
    time_ms: int
    def __init__(self, elapsed_ms: _Optional[int] = ..., time_ms: _Optional[int] = ...) -> None: ...

class Protocol(_message.Message):
    __slots__ = ("version", "since_height", "upgrade_height")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    SINCE_HEIGHT_FIELD_NUMBER: _ClassVar[int]
    UPGRADE_HEIGHT_FIELD_NUMBER: _ClassVar[int]
    version: int
    since_height: int
    upgrade_height: int
    def __init__(self, version: _Optional[int] = ..., since_height: _Optional[int] = ..., upgrade_height: _Optional[int] = ...) -> None: ...

class ValidatorList(_message.Message):
    __slots__ = ("validators",)
    VALIDATORS_FIELD_NUMBER: _ClassVar[int]
    validators: _containers.RepeatedCompositeFieldContainer[_messages_pb2.MsgSetValidator]
    def __init__(self, validators: _Optional[_Iterable[_Union[_messages_pb2.MsgSetValidator, _Mapping]]] = ...) -> None: ...

class Status(_message.Message):
    __slots__ = ("chain_id", "genesis_hash", "height", "app_hash", "block_time", "catching_up", "earliest_height")
    CHAIN_ID_FIELD_NUMBER: _ClassVar[int]
    GENESIS_HASH_FIELD_NUMBER: _ClassVar[int]
    HEIGHT_FIELD_NUMBER: _ClassVar[int]
    APP_HASH_FIELD_NUMBER: _ClassVar[int]
    BLOCK_TIME_FIELD_NUMBER: _ClassVar[int]
    CATCHING_UP_FIELD_NUMBER: _ClassVar[int]
    EARLIEST_HEIGHT_FIELD_NUMBER: _ClassVar[int]
    chain_id: str
    genesis_hash: str
    height: int
    app_hash: bytes
    block_time: str
    catching_up: bool
    earliest_height: int
    def __init__(self, chain_id: _Optional[str] = ..., genesis_hash: _Optional[str] = ..., height: _Optional[int] = ..., app_hash: _Optional[bytes] = ..., block_time: _Optional[str] = ..., catching_up: bool = ..., earliest_height: _Optional[int] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ("height", "code", "log")
    HEIGHT_FIELD_NUMBER: _ClassVar[int]
    CODE_FIELD_NUMBER: _ClassVar[int]
    LOG_FIELD_NUMBER: _ClassVar[int]
    height: int
    code: int
    log: str
    def __init__(self, height: _Optional[int] = ..., code: _Optional[int] = ..., log: _Optional[str] = ...) -> None: ...

class Entry(_message.Message):
    __slots__ = ("key", "value")
    KEY_FIELD_NUMBER: _ClassVar[int]
    VALUE_FIELD_NUMBER: _ClassVar[int]
    key: str
    value: bytes
    def __init__(self, key: _Optional[str] = ..., value: _Optional[bytes] = ...) -> None: ...

class Chunk(_message.Message):
    __slots__ = ("entries",)
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    entries: _containers.RepeatedCompositeFieldContainer[Entry]
    def __init__(self, entries: _Optional[_Iterable[_Union[Entry, _Mapping]]] = ...) -> None: ...

class ProvedEntry(_message.Message):
    __slots__ = ("entry", "index", "siblings")
    ENTRY_FIELD_NUMBER: _ClassVar[int]
    INDEX_FIELD_NUMBER: _ClassVar[int]
    SIBLINGS_FIELD_NUMBER: _ClassVar[int]
    entry: Entry
    index: int
    siblings: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, entry: _Optional[_Union[Entry, _Mapping]] = ..., index: _Optional[int] = ..., siblings: _Optional[_Iterable[bytes]] = ...) -> None: ...

class StateProof(_message.Message):
    __slots__ = ("light_block", "state_digest", "leaves", "entries")
    LIGHT_BLOCK_FIELD_NUMBER: _ClassVar[int]
    STATE_DIGEST_FIELD_NUMBER: _ClassVar[int]
    LEAVES_FIELD_NUMBER: _ClassVar[int]
    ENTRIES_FIELD_NUMBER: _ClassVar[int]
    light_block: bytes
    state_digest: bytes
    leaves: int
    entries: _containers.RepeatedCompositeFieldContainer[ProvedEntry]
    def __init__(self, light_block: _Optional[bytes] = ..., state_digest: _Optional[bytes] = ..., leaves: _Optional[int] = ..., entries: _Optional[_Iterable[_Union[ProvedEntry, _Mapping]]] = ...) -> None: ...

class Release(_message.Message):
    __slots__ = ("node_id", "newest_version", "validator_address")
    NODE_ID_FIELD_NUMBER: _ClassVar[int]
    NEWEST_VERSION_FIELD_NUMBER: _ClassVar[int]
    VALIDATOR_ADDRESS_FIELD_NUMBER: _ClassVar[int]
    node_id: str
    newest_version: int
    validator_address: str
    def __init__(self, node_id: _Optional[str] = ..., newest_version: _Optional[int] = ..., validator_address: _Optional[str] = ...) -> None: ...

class ReleaseList(_message.Message):
    __slots__ = ("nodes",)
    NODES_FIELD_NUMBER: _ClassVar[int]
    nodes: _containers.RepeatedCompositeFieldContainer[Release]
    def __init__(self, nodes: _Optional[_Iterable[_Union[Release, _Mapping]]] = ...) -> None: ...
