from allmend_apps.registry import state_pb2 as _state_pb2
from allmend_apps.tariffs import messages_pb2 as _messages_pb2
from allmend_apps.tariffs import tariff_pb2 as _tariff_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Phase(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = ()
    WAITING: _ClassVar[Phase]
    SEALING: _ClassVar[Phase]
    VOTING: _ClassVar[Phase]
    RECOVERING: _ClassVar[Phase]
WAITING: Phase
SEALING: Phase
VOTING: Phase
RECOVERING: Phase

class Params(_message.Message):
    __slots__ = ("min_meters", "window_ms", "max_open_rounds", "min_period_days", "trustee_key")
    MIN_METERS_FIELD_NUMBER: _ClassVar[int]
    WINDOW_MS_FIELD_NUMBER: _ClassVar[int]
    MAX_OPEN_ROUNDS_FIELD_NUMBER: _ClassVar[int]
    MIN_PERIOD_DAYS_FIELD_NUMBER: _ClassVar[int]
    TRUSTEE_KEY_FIELD_NUMBER: _ClassVar[int]
    min_meters: int
    window_ms: int
    max_open_rounds: int
    min_period_days: int
    trustee_key: bytes
    def __init__(self, min_meters: _Optional[int] = ..., window_ms: _Optional[int] = ..., max_open_rounds: _Optional[int] = ..., min_period_days: _Optional[int] = ..., trustee_key: _Optional[bytes] = ...) -> None: ...

class Genesis(_message.Message):
    __slots__ = ("params", "tariffs", "patience")
    PARAMS_FIELD_NUMBER: _ClassVar[int]
    TARIFFS_FIELD_NUMBER: _ClassVar[int]
    PATIENCE_FIELD_NUMBER: _ClassVar[int]
    params: Params
    tariffs: _containers.RepeatedCompositeFieldContainer[_tariff_pb2.Tariff]
    patience: _messages_pb2.Patience
    def __init__(self, params: _Optional[_Union[Params, _Mapping]] = ..., tariffs: _Optional[_Iterable[_Union[_tariff_pb2.Tariff, _Mapping]]] = ..., patience: _Optional[_Union[_messages_pb2.Patience, _Mapping]] = ...) -> None: ...

class Round(_message.Message):
    __slots__ = ("slot", "phase", "deadline_ms", "active", "seals", "skips", "awaited", "patient", "opened_at", "window_over", "patience_ends_ms", "review_ms", "all_drawn", "rosters", "has_latecomers")
    SLOT_FIELD_NUMBER: _ClassVar[int]
    PHASE_FIELD_NUMBER: _ClassVar[int]
    DEADLINE_MS_FIELD_NUMBER: _ClassVar[int]
    ACTIVE_FIELD_NUMBER: _ClassVar[int]
    SEALS_FIELD_NUMBER: _ClassVar[int]
    SKIPS_FIELD_NUMBER: _ClassVar[int]
    AWAITED_FIELD_NUMBER: _ClassVar[int]
    PATIENT_FIELD_NUMBER: _ClassVar[int]
    OPENED_AT_FIELD_NUMBER: _ClassVar[int]
    WINDOW_OVER_FIELD_NUMBER: _ClassVar[int]
    PATIENCE_ENDS_MS_FIELD_NUMBER: _ClassVar[int]
    REVIEW_MS_FIELD_NUMBER: _ClassVar[int]
    ALL_DRAWN_FIELD_NUMBER: _ClassVar[int]
    ROSTERS_FIELD_NUMBER: _ClassVar[int]
    HAS_LATECOMERS_FIELD_NUMBER: _ClassVar[int]
    slot: int
    phase: Phase
    deadline_ms: int
    active: int
    seals: int
    skips: int
    awaited: int
    patient: bool
    opened_at: int
    window_over: bool
    patience_ends_ms: int
    review_ms: int
    all_drawn: bool
    rosters: _containers.RepeatedCompositeFieldContainer[RosterState]
    has_latecomers: bool
    def __init__(self, slot: _Optional[int] = ..., phase: _Optional[_Union[Phase, str]] = ..., deadline_ms: _Optional[int] = ..., active: _Optional[int] = ..., seals: _Optional[int] = ..., skips: _Optional[int] = ..., awaited: _Optional[int] = ..., patient: bool = ..., opened_at: _Optional[int] = ..., window_over: bool = ..., patience_ends_ms: _Optional[int] = ..., review_ms: _Optional[int] = ..., all_drawn: bool = ..., rosters: _Optional[_Iterable[_Union[RosterState, _Mapping]]] = ..., has_latecomers: bool = ...) -> None: ...

class RosterState(_message.Message):
    __slots__ = ("size", "phase", "deadline_ms", "awaited", "ended", "void", "meters", "import_wh", "export_wh")
    SIZE_FIELD_NUMBER: _ClassVar[int]
    PHASE_FIELD_NUMBER: _ClassVar[int]
    DEADLINE_MS_FIELD_NUMBER: _ClassVar[int]
    AWAITED_FIELD_NUMBER: _ClassVar[int]
    ENDED_FIELD_NUMBER: _ClassVar[int]
    VOID_FIELD_NUMBER: _ClassVar[int]
    METERS_FIELD_NUMBER: _ClassVar[int]
    IMPORT_WH_FIELD_NUMBER: _ClassVar[int]
    EXPORT_WH_FIELD_NUMBER: _ClassVar[int]
    size: int
    phase: Phase
    deadline_ms: int
    awaited: int
    ended: bool
    void: Tally.Void
    meters: int
    import_wh: int
    export_wh: int
    def __init__(self, size: _Optional[int] = ..., phase: _Optional[_Union[Phase, str]] = ..., deadline_ms: _Optional[int] = ..., awaited: _Optional[int] = ..., ended: bool = ..., void: _Optional[_Union[Tally.Void, str]] = ..., meters: _Optional[int] = ..., import_wh: _Optional[int] = ..., export_wh: _Optional[int] = ...) -> None: ...

class Ask(_message.Message):
    __slots__ = ("slot", "roster")
    SLOT_FIELD_NUMBER: _ClassVar[int]
    ROSTER_FIELD_NUMBER: _ClassVar[int]
    slot: int
    roster: int
    def __init__(self, slot: _Optional[int] = ..., roster: _Optional[int] = ...) -> None: ...

class Seat(_message.Message):
    __slots__ = ("skipped", "commitments", "round_keys", "masks", "ballots", "recoveries", "produces", "roster", "late", "key_lost", "from_files")
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    COMMITMENTS_FIELD_NUMBER: _ClassVar[int]
    ROUND_KEYS_FIELD_NUMBER: _ClassVar[int]
    MASKS_FIELD_NUMBER: _ClassVar[int]
    BALLOTS_FIELD_NUMBER: _ClassVar[int]
    RECOVERIES_FIELD_NUMBER: _ClassVar[int]
    PRODUCES_FIELD_NUMBER: _ClassVar[int]
    ROSTER_FIELD_NUMBER: _ClassVar[int]
    LATE_FIELD_NUMBER: _ClassVar[int]
    KEY_LOST_FIELD_NUMBER: _ClassVar[int]
    FROM_FILES_FIELD_NUMBER: _ClassVar[int]
    skipped: bool
    commitments: _containers.RepeatedScalarFieldContainer[bytes]
    round_keys: _containers.RepeatedScalarFieldContainer[bytes]
    masks: _containers.RepeatedScalarFieldContainer[bytes]
    ballots: _containers.RepeatedScalarFieldContainer[bytes]
    recoveries: _containers.RepeatedScalarFieldContainer[bytes]
    produces: bool
    roster: int
    late: bool
    key_lost: bool
    from_files: bool
    def __init__(self, skipped: bool = ..., commitments: _Optional[_Iterable[bytes]] = ..., round_keys: _Optional[_Iterable[bytes]] = ..., masks: _Optional[_Iterable[bytes]] = ..., ballots: _Optional[_Iterable[bytes]] = ..., recoveries: _Optional[_Iterable[bytes]] = ..., produces: bool = ..., roster: _Optional[int] = ..., late: bool = ..., key_lost: bool = ..., from_files: bool = ...) -> None: ...

class Roster(_message.Message):
    __slots__ = ("phase", "deadline_ms", "members", "notice_ms")
    class Member(_message.Message):
        __slots__ = ("meter", "round_keys", "missing", "produces", "from_files")
        METER_FIELD_NUMBER: _ClassVar[int]
        ROUND_KEYS_FIELD_NUMBER: _ClassVar[int]
        MISSING_FIELD_NUMBER: _ClassVar[int]
        PRODUCES_FIELD_NUMBER: _ClassVar[int]
        FROM_FILES_FIELD_NUMBER: _ClassVar[int]
        meter: str
        round_keys: _containers.RepeatedScalarFieldContainer[bytes]
        missing: bool
        produces: bool
        from_files: bool
        def __init__(self, meter: _Optional[str] = ..., round_keys: _Optional[_Iterable[bytes]] = ..., missing: bool = ..., produces: bool = ..., from_files: bool = ...) -> None: ...
    PHASE_FIELD_NUMBER: _ClassVar[int]
    DEADLINE_MS_FIELD_NUMBER: _ClassVar[int]
    MEMBERS_FIELD_NUMBER: _ClassVar[int]
    NOTICE_MS_FIELD_NUMBER: _ClassVar[int]
    phase: Phase
    deadline_ms: int
    members: _containers.RepeatedCompositeFieldContainer[Roster.Member]
    notice_ms: int
    def __init__(self, phase: _Optional[_Union[Phase, str]] = ..., deadline_ms: _Optional[int] = ..., members: _Optional[_Iterable[_Union[Roster.Member, _Mapping]]] = ..., notice_ms: _Optional[int] = ...) -> None: ...

class Tally(_message.Message):
    __slots__ = ("slot", "meters", "active", "import_wh", "export_wh", "prices", "void", "dropouts", "failed", "height", "estimated", "partial", "roster", "late", "sums", "provisional")
    class Void(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        NOT_VOID: _ClassVar[Tally.Void]
        TOO_FEW_SEALS: _ClassVar[Tally.Void]
        TOO_FEW_BALLOTS: _ClassVar[Tally.Void]
        RECOVERY_FAILED: _ClassVar[Tally.Void]
        TOTAL_TOO_LARGE: _ClassVar[Tally.Void]
    NOT_VOID: Tally.Void
    TOO_FEW_SEALS: Tally.Void
    TOO_FEW_BALLOTS: Tally.Void
    RECOVERY_FAILED: Tally.Void
    TOTAL_TOO_LARGE: Tally.Void
    class Sum(_message.Message):
        __slots__ = ("meters", "import_wh", "export_wh")
        METERS_FIELD_NUMBER: _ClassVar[int]
        IMPORT_WH_FIELD_NUMBER: _ClassVar[int]
        EXPORT_WH_FIELD_NUMBER: _ClassVar[int]
        meters: int
        import_wh: int
        export_wh: int
        def __init__(self, meters: _Optional[int] = ..., import_wh: _Optional[int] = ..., export_wh: _Optional[int] = ...) -> None: ...
    SLOT_FIELD_NUMBER: _ClassVar[int]
    METERS_FIELD_NUMBER: _ClassVar[int]
    ACTIVE_FIELD_NUMBER: _ClassVar[int]
    IMPORT_WH_FIELD_NUMBER: _ClassVar[int]
    EXPORT_WH_FIELD_NUMBER: _ClassVar[int]
    PRICES_FIELD_NUMBER: _ClassVar[int]
    VOID_FIELD_NUMBER: _ClassVar[int]
    DROPOUTS_FIELD_NUMBER: _ClassVar[int]
    FAILED_FIELD_NUMBER: _ClassVar[int]
    HEIGHT_FIELD_NUMBER: _ClassVar[int]
    ESTIMATED_FIELD_NUMBER: _ClassVar[int]
    PARTIAL_FIELD_NUMBER: _ClassVar[int]
    ROSTER_FIELD_NUMBER: _ClassVar[int]
    LATE_FIELD_NUMBER: _ClassVar[int]
    SUMS_FIELD_NUMBER: _ClassVar[int]
    PROVISIONAL_FIELD_NUMBER: _ClassVar[int]
    slot: int
    meters: int
    active: int
    import_wh: int
    export_wh: int
    prices: _tariff_pb2.Prices
    void: Tally.Void
    dropouts: _containers.RepeatedScalarFieldContainer[str]
    failed: _containers.RepeatedScalarFieldContainer[str]
    height: int
    estimated: int
    partial: int
    roster: int
    late: int
    sums: _containers.RepeatedCompositeFieldContainer[Tally.Sum]
    provisional: bool
    def __init__(self, slot: _Optional[int] = ..., meters: _Optional[int] = ..., active: _Optional[int] = ..., import_wh: _Optional[int] = ..., export_wh: _Optional[int] = ..., prices: _Optional[_Union[_tariff_pb2.Prices, _Mapping]] = ..., void: _Optional[_Union[Tally.Void, str]] = ..., dropouts: _Optional[_Iterable[str]] = ..., failed: _Optional[_Iterable[str]] = ..., height: _Optional[int] = ..., estimated: _Optional[int] = ..., partial: _Optional[int] = ..., roster: _Optional[int] = ..., late: _Optional[int] = ..., sums: _Optional[_Iterable[_Union[Tally.Sum, _Mapping]]] = ..., provisional: bool = ...) -> None: ...

class Sealed(_message.Message):
    __slots__ = ("slot", "digest", "estimated", "partial", "posted", "counted", "missed", "own_power")
    SLOT_FIELD_NUMBER: _ClassVar[int]
    DIGEST_FIELD_NUMBER: _ClassVar[int]
    ESTIMATED_FIELD_NUMBER: _ClassVar[int]
    PARTIAL_FIELD_NUMBER: _ClassVar[int]
    POSTED_FIELD_NUMBER: _ClassVar[int]
    COUNTED_FIELD_NUMBER: _ClassVar[int]
    MISSED_FIELD_NUMBER: _ClassVar[int]
    OWN_POWER_FIELD_NUMBER: _ClassVar[int]
    slot: int
    digest: bytes
    estimated: bool
    partial: bool
    posted: bool
    counted: bool
    missed: bool
    own_power: int
    def __init__(self, slot: _Optional[int] = ..., digest: _Optional[bytes] = ..., estimated: bool = ..., partial: bool = ..., posted: bool = ..., counted: bool = ..., missed: bool = ..., own_power: _Optional[int] = ...) -> None: ...

class Lines(_message.Message):
    __slots__ = ("commitments", "seals", "estimated", "partial")
    COMMITMENTS_FIELD_NUMBER: _ClassVar[int]
    SEALS_FIELD_NUMBER: _ClassVar[int]
    ESTIMATED_FIELD_NUMBER: _ClassVar[int]
    PARTIAL_FIELD_NUMBER: _ClassVar[int]
    commitments: _containers.RepeatedScalarFieldContainer[bytes]
    seals: int
    estimated: int
    partial: int
    def __init__(self, commitments: _Optional[_Iterable[bytes]] = ..., seals: _Optional[int] = ..., estimated: _Optional[int] = ..., partial: _Optional[int] = ...) -> None: ...

class DayAccount(_message.Message):
    __slots__ = ("day", "lines", "escrow", "escrowed")
    DAY_FIELD_NUMBER: _ClassVar[int]
    LINES_FIELD_NUMBER: _ClassVar[int]
    ESCROW_FIELD_NUMBER: _ClassVar[int]
    ESCROWED_FIELD_NUMBER: _ClassVar[int]
    day: int
    lines: Lines
    escrow: bytes
    escrowed: Lines
    def __init__(self, day: _Optional[int] = ..., lines: _Optional[_Union[Lines, _Mapping]] = ..., escrow: _Optional[bytes] = ..., escrowed: _Optional[_Union[Lines, _Mapping]] = ...) -> None: ...

class Statement(_message.Message):
    __slots__ = ("meter", "first_day", "period_end", "first_slot", "end_slot", "lines", "false_escrow", "spans")
    METER_FIELD_NUMBER: _ClassVar[int]
    FIRST_DAY_FIELD_NUMBER: _ClassVar[int]
    PERIOD_END_FIELD_NUMBER: _ClassVar[int]
    FIRST_SLOT_FIELD_NUMBER: _ClassVar[int]
    END_SLOT_FIELD_NUMBER: _ClassVar[int]
    LINES_FIELD_NUMBER: _ClassVar[int]
    FALSE_ESCROW_FIELD_NUMBER: _ClassVar[int]
    SPANS_FIELD_NUMBER: _ClassVar[int]
    meter: str
    first_day: int
    period_end: int
    first_slot: int
    end_slot: int
    lines: Lines
    false_escrow: bool
    spans: _containers.RepeatedCompositeFieldContainer[_state_pb2.Meter.Span]
    def __init__(self, meter: _Optional[str] = ..., first_day: _Optional[int] = ..., period_end: _Optional[int] = ..., first_slot: _Optional[int] = ..., end_slot: _Optional[int] = ..., lines: _Optional[_Union[Lines, _Mapping]] = ..., false_escrow: bool = ..., spans: _Optional[_Iterable[_Union[_state_pb2.Meter.Span, _Mapping]]] = ...) -> None: ...

class ClosedPeriod(_message.Message):
    __slots__ = ("first_day", "period_end")
    FIRST_DAY_FIELD_NUMBER: _ClassVar[int]
    PERIOD_END_FIELD_NUMBER: _ClassVar[int]
    first_day: int
    period_end: int
    def __init__(self, first_day: _Optional[int] = ..., period_end: _Optional[int] = ...) -> None: ...

class Bill(_message.Message):
    __slots__ = ("meter", "first_day", "end_day", "period_end", "sums", "charges", "lines", "gaps", "from_escrow", "proof", "height")
    METER_FIELD_NUMBER: _ClassVar[int]
    FIRST_DAY_FIELD_NUMBER: _ClassVar[int]
    END_DAY_FIELD_NUMBER: _ClassVar[int]
    PERIOD_END_FIELD_NUMBER: _ClassVar[int]
    SUMS_FIELD_NUMBER: _ClassVar[int]
    CHARGES_FIELD_NUMBER: _ClassVar[int]
    LINES_FIELD_NUMBER: _ClassVar[int]
    GAPS_FIELD_NUMBER: _ClassVar[int]
    FROM_ESCROW_FIELD_NUMBER: _ClassVar[int]
    PROOF_FIELD_NUMBER: _ClassVar[int]
    HEIGHT_FIELD_NUMBER: _ClassVar[int]
    meter: str
    first_day: int
    end_day: int
    period_end: int
    sums: _containers.RepeatedScalarFieldContainer[int]
    charges: _tariff_pb2.Charges
    lines: Lines
    gaps: int
    from_escrow: bool
    proof: bytes
    height: int
    def __init__(self, meter: _Optional[str] = ..., first_day: _Optional[int] = ..., end_day: _Optional[int] = ..., period_end: _Optional[int] = ..., sums: _Optional[_Iterable[int]] = ..., charges: _Optional[_Union[_tariff_pb2.Charges, _Mapping]] = ..., lines: _Optional[_Union[Lines, _Mapping]] = ..., gaps: _Optional[int] = ..., from_escrow: bool = ..., proof: _Optional[bytes] = ..., height: _Optional[int] = ...) -> None: ...

class FalseEscrow(_message.Message):
    __slots__ = ("meter", "first_day", "end_day")
    METER_FIELD_NUMBER: _ClassVar[int]
    FIRST_DAY_FIELD_NUMBER: _ClassVar[int]
    END_DAY_FIELD_NUMBER: _ClassVar[int]
    meter: str
    first_day: int
    end_day: int
    def __init__(self, meter: _Optional[str] = ..., first_day: _Optional[int] = ..., end_day: _Optional[int] = ...) -> None: ...

class Correction(_message.Message):
    __slots__ = ("meter", "period_end", "amount", "reason", "height")
    METER_FIELD_NUMBER: _ClassVar[int]
    PERIOD_END_FIELD_NUMBER: _ClassVar[int]
    AMOUNT_FIELD_NUMBER: _ClassVar[int]
    REASON_FIELD_NUMBER: _ClassVar[int]
    HEIGHT_FIELD_NUMBER: _ClassVar[int]
    meter: str
    period_end: int
    amount: int
    reason: _messages_pb2.MsgCorrect.Reason
    height: int
    def __init__(self, meter: _Optional[str] = ..., period_end: _Optional[int] = ..., amount: _Optional[int] = ..., reason: _Optional[_Union[_messages_pb2.MsgCorrect.Reason, str]] = ..., height: _Optional[int] = ...) -> None: ...

class DayTotals(_message.Message):
    __slots__ = ("day", "tallies", "void", "import_wh", "export_wh", "shared_wh")
    DAY_FIELD_NUMBER: _ClassVar[int]
    TALLIES_FIELD_NUMBER: _ClassVar[int]
    VOID_FIELD_NUMBER: _ClassVar[int]
    IMPORT_WH_FIELD_NUMBER: _ClassVar[int]
    EXPORT_WH_FIELD_NUMBER: _ClassVar[int]
    SHARED_WH_FIELD_NUMBER: _ClassVar[int]
    day: int
    tallies: int
    void: int
    import_wh: int
    export_wh: int
    shared_wh: int
    def __init__(self, day: _Optional[int] = ..., tallies: _Optional[int] = ..., void: _Optional[int] = ..., import_wh: _Optional[int] = ..., export_wh: _Optional[int] = ..., shared_wh: _Optional[int] = ...) -> None: ...

class Duties(_message.Message):
    __slots__ = ("running", "asked", "statements", "unescrowed", "waiting", "rosters", "first_waiting", "last_waiting")
    RUNNING_FIELD_NUMBER: _ClassVar[int]
    ASKED_FIELD_NUMBER: _ClassVar[int]
    STATEMENTS_FIELD_NUMBER: _ClassVar[int]
    UNESCROWED_FIELD_NUMBER: _ClassVar[int]
    WAITING_FIELD_NUMBER: _ClassVar[int]
    ROSTERS_FIELD_NUMBER: _ClassVar[int]
    FIRST_WAITING_FIELD_NUMBER: _ClassVar[int]
    LAST_WAITING_FIELD_NUMBER: _ClassVar[int]
    running: _containers.RepeatedScalarFieldContainer[int]
    asked: _containers.RepeatedScalarFieldContainer[int]
    statements: _containers.RepeatedScalarFieldContainer[int]
    unescrowed: _containers.RepeatedCompositeFieldContainer[Unescrowed]
    waiting: bool
    rosters: _containers.RepeatedScalarFieldContainer[int]
    first_waiting: int
    last_waiting: int
    def __init__(self, running: _Optional[_Iterable[int]] = ..., asked: _Optional[_Iterable[int]] = ..., statements: _Optional[_Iterable[int]] = ..., unescrowed: _Optional[_Iterable[_Union[Unescrowed, _Mapping]]] = ..., waiting: bool = ..., rosters: _Optional[_Iterable[int]] = ..., first_waiting: _Optional[int] = ..., last_waiting: _Optional[int] = ...) -> None: ...

class Unescrowed(_message.Message):
    __slots__ = ("day", "first_slot", "end_slot")
    DAY_FIELD_NUMBER: _ClassVar[int]
    FIRST_SLOT_FIELD_NUMBER: _ClassVar[int]
    END_SLOT_FIELD_NUMBER: _ClassVar[int]
    day: int
    first_slot: int
    end_slot: int
    def __init__(self, day: _Optional[int] = ..., first_slot: _Optional[int] = ..., end_slot: _Optional[int] = ...) -> None: ...

class Postings(_message.Message):
    __slots__ = ("postings",)
    class Posting(_message.Message):
        __slots__ = ("sealed", "prices")
        SEALED_FIELD_NUMBER: _ClassVar[int]
        PRICES_FIELD_NUMBER: _ClassVar[int]
        sealed: Sealed
        prices: _tariff_pb2.Prices
        def __init__(self, sealed: _Optional[_Union[Sealed, _Mapping]] = ..., prices: _Optional[_Union[_tariff_pb2.Prices, _Mapping]] = ...) -> None: ...
    POSTINGS_FIELD_NUMBER: _ClassVar[int]
    postings: _containers.RepeatedCompositeFieldContainer[Postings.Posting]
    def __init__(self, postings: _Optional[_Iterable[_Union[Postings.Posting, _Mapping]]] = ...) -> None: ...

class SeatList(_message.Message):
    __slots__ = ("seats",)
    class Keys(_message.Message):
        __slots__ = ("slot", "round_keys")
        SLOT_FIELD_NUMBER: _ClassVar[int]
        ROUND_KEYS_FIELD_NUMBER: _ClassVar[int]
        slot: int
        round_keys: _containers.RepeatedScalarFieldContainer[bytes]
        def __init__(self, slot: _Optional[int] = ..., round_keys: _Optional[_Iterable[bytes]] = ...) -> None: ...
    SEATS_FIELD_NUMBER: _ClassVar[int]
    seats: _containers.RepeatedCompositeFieldContainer[SeatList.Keys]
    def __init__(self, seats: _Optional[_Iterable[_Union[SeatList.Keys, _Mapping]]] = ...) -> None: ...

class SlotReport(_message.Message):
    __slots__ = ("round", "tally", "counted", "uncounted", "missing", "provisional")
    ROUND_FIELD_NUMBER: _ClassVar[int]
    TALLY_FIELD_NUMBER: _ClassVar[int]
    COUNTED_FIELD_NUMBER: _ClassVar[int]
    UNCOUNTED_FIELD_NUMBER: _ClassVar[int]
    MISSING_FIELD_NUMBER: _ClassVar[int]
    PROVISIONAL_FIELD_NUMBER: _ClassVar[int]
    round: Round
    tally: Tally
    counted: _containers.RepeatedScalarFieldContainer[str]
    uncounted: _containers.RepeatedScalarFieldContainer[str]
    missing: _containers.RepeatedScalarFieldContainer[str]
    provisional: Tally
    def __init__(self, round: _Optional[_Union[Round, _Mapping]] = ..., tally: _Optional[_Union[Tally, _Mapping]] = ..., counted: _Optional[_Iterable[str]] = ..., uncounted: _Optional[_Iterable[str]] = ..., missing: _Optional[_Iterable[str]] = ..., provisional: _Optional[_Union[Tally, _Mapping]] = ...) -> None: ...

class PeriodReport(_message.Message):
    __slots__ = ("period", "bills", "unbilled", "corrections")
    PERIOD_FIELD_NUMBER: _ClassVar[int]
    BILLS_FIELD_NUMBER: _ClassVar[int]
    UNBILLED_FIELD_NUMBER: _ClassVar[int]
    CORRECTIONS_FIELD_NUMBER: _ClassVar[int]
    period: ClosedPeriod
    bills: _containers.RepeatedCompositeFieldContainer[Bill]
    unbilled: _containers.RepeatedCompositeFieldContainer[Statement]
    corrections: _containers.RepeatedCompositeFieldContainer[Correction]
    def __init__(self, period: _Optional[_Union[ClosedPeriod, _Mapping]] = ..., bills: _Optional[_Iterable[_Union[Bill, _Mapping]]] = ..., unbilled: _Optional[_Iterable[_Union[Statement, _Mapping]]] = ..., corrections: _Optional[_Iterable[_Union[Correction, _Mapping]]] = ...) -> None: ...

class BillList(_message.Message):
    __slots__ = ("bills", "corrections")
    BILLS_FIELD_NUMBER: _ClassVar[int]
    CORRECTIONS_FIELD_NUMBER: _ClassVar[int]
    bills: _containers.RepeatedCompositeFieldContainer[Bill]
    corrections: _containers.RepeatedCompositeFieldContainer[Correction]
    def __init__(self, bills: _Optional[_Iterable[_Union[Bill, _Mapping]]] = ..., corrections: _Optional[_Iterable[_Union[Correction, _Mapping]]] = ...) -> None: ...

class Escrowed(_message.Message):
    __slots__ = ("statement", "end_day", "ciphertexts")
    STATEMENT_FIELD_NUMBER: _ClassVar[int]
    END_DAY_FIELD_NUMBER: _ClassVar[int]
    CIPHERTEXTS_FIELD_NUMBER: _ClassVar[int]
    statement: Statement
    end_day: int
    ciphertexts: _containers.RepeatedScalarFieldContainer[bytes]
    def __init__(self, statement: _Optional[_Union[Statement, _Mapping]] = ..., end_day: _Optional[int] = ..., ciphertexts: _Optional[_Iterable[bytes]] = ...) -> None: ...

class TallyList(_message.Message):
    __slots__ = ("tallies",)
    TALLIES_FIELD_NUMBER: _ClassVar[int]
    tallies: _containers.RepeatedCompositeFieldContainer[Tally]
    def __init__(self, tallies: _Optional[_Iterable[_Union[Tally, _Mapping]]] = ...) -> None: ...

class RoundList(_message.Message):
    __slots__ = ("rounds",)
    ROUNDS_FIELD_NUMBER: _ClassVar[int]
    rounds: _containers.RepeatedCompositeFieldContainer[Round]
    def __init__(self, rounds: _Optional[_Iterable[_Union[Round, _Mapping]]] = ...) -> None: ...

class DayList(_message.Message):
    __slots__ = ("days",)
    DAYS_FIELD_NUMBER: _ClassVar[int]
    days: _containers.RepeatedCompositeFieldContainer[DayTotals]
    def __init__(self, days: _Optional[_Iterable[_Union[DayTotals, _Mapping]]] = ...) -> None: ...

class PeriodList(_message.Message):
    __slots__ = ("periods", "closing")
    PERIODS_FIELD_NUMBER: _ClassVar[int]
    CLOSING_FIELD_NUMBER: _ClassVar[int]
    periods: _containers.RepeatedCompositeFieldContainer[ClosedPeriod]
    closing: ClosedPeriod
    def __init__(self, periods: _Optional[_Iterable[_Union[ClosedPeriod, _Mapping]]] = ..., closing: _Optional[_Union[ClosedPeriod, _Mapping]] = ...) -> None: ...

class TariffList(_message.Message):
    __slots__ = ("tariffs",)
    TARIFFS_FIELD_NUMBER: _ClassVar[int]
    tariffs: _containers.RepeatedCompositeFieldContainer[_tariff_pb2.Tariff]
    def __init__(self, tariffs: _Optional[_Iterable[_Union[_tariff_pb2.Tariff, _Mapping]]] = ...) -> None: ...
