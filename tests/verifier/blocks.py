"""The page's sections Genesis, Blocks, Time, Transactions and The record."""

import base64
import json
import re

from cosmpy.protos.cosmos.bank.v1beta1.tx_pb2 import MsgSend
from cosmpy.protos.cosmos.crypto.secp256k1.keys_pb2 import PubKey
from cosmpy.protos.cosmos.tx.v1beta1.tx_pb2 import AuthInfo, SignDoc, TxBody, TxRaw
from google.protobuf.empty_pb2 import Empty
from google.protobuf.json_format import MessageToDict, ParseDict
from google.protobuf.message import DecodeError
from google.protobuf.timestamp_pb2 import Timestamp
from google.protobuf.unknown_fields import UnknownFieldSet
from google.protobuf.wrappers_pb2 import StringValue

from allmend_apps.metering import messages_pb2 as metering
from allmend_apps.prepaid import messages_pb2 as prepaid
from allmend_apps.prepaid.state_pb2 import FactorList
from allmend_apps.registry import messages_pb2 as meters
from allmend_apps.registry import state_pb2 as registry_state
from allmend_apps.tariffs import messages_pb2 as tariffs
from allmend_apps.tariffs import state_pb2 as tariffs_state
from allmend_apps.tariffs.archive_pb2 import MsgReportLoss
from allmend_chain import messages_pb2 as chain
from allmend_chain.state_pb2 import Authority, Clock, Params, Protocol
from tests.verifier import accounts, bills, patient, registry, rounds, tally
from tests.verifier.state import AppHash, Refusal, State, check, sha256

RULES = {
    chain.MsgOfferAdmin: accounts.offer_admin,
    chain.MsgAcceptAdmin: accounts.accept_admin,
    chain.MsgSetValidator: accounts.set_validator,
    chain.MsgScheduleUpgrade: accounts.schedule_upgrade,
    chain.MsgCancelUpgrade: accounts.cancel_upgrade,
    MsgSend: accounts.send,
    meters.MsgEnrol: registry.enrol,
    meters.MsgSuspend: patient.suspend,
    meters.MsgResume: registry.resume,
    meters.MsgRetire: patient.retire,
    meters.MsgSetZone: registry.set_zone,
    metering.MsgReading: registry.reading,
    prepaid.MsgSetFactors: registry.set_factors,
    prepaid.MsgTopUp: registry.top_up,
    prepaid.MsgPassOn: registry.pass_on,
    tariffs.MsgSeal: rounds.seal,
    tariffs.MsgSkip: rounds.skip,
    tariffs.MsgBallot: rounds.ballot,
    tariffs.MsgRecover: rounds.recover,
    tariffs.MsgPublishTariff: bills.publish_tariff,
    tariffs.MsgClosePeriod: bills.close_period,
    tariffs.MsgBill: bills.prove_bill,
    tariffs.MsgCorrect: bills.correct,
    tariffs.MsgEscrow: bills.escrow,
    tariffs.MsgOpenEscrow: bills.open_escrow,
}
RULES_OF_VERSION_2 = {
    meters.MsgDeclare: registry.declare,
    meters.MsgInvite: registry.invite,
    meters.MsgWithdrawInvitation: registry.withdraw_invitation,
    meters.MsgJoin: registry.join,
    tariffs.MsgRekey: rounds.rekey,
    tariffs.MsgSetPatience: patient.set_patience,
    MsgReportLoss: bills.report_loss,
}
FIELDS_OF_VERSION_2 = {
    "MsgEnrol": ("produces", "from_files"),
    "MsgSeal": ("registers",),
    "Tariff": ("shared_only", "shared_grid_fee"),
}


def milliseconds(text):
    stamp = Timestamp()
    stamp.FromJsonString(text)
    return stamp.ToMilliseconds()


class Verifier:
    def __init__(self, genesis):
        sections = genesis["app_state"]
        self.state = s = State(genesis["chain_id"], sections.keys())
        self._hash = AppHash()
        digest = sha256(json.dumps(genesis, sort_keys=True, separators=(",", ":")).encode())
        s.put("chain/genesis", StringValue(value=digest.hex()))
        s.put("provable/clock", Clock(time_ms=milliseconds(genesis["genesis_time"])))
        powers = {base64.b64decode(each["pub_key"]["value"]): int(each["power"]) for each in genesis["validators"]}
        accounts.put_validators(s, powers)
        if sections["format"] == 2:
            version = int(genesis["consensus_params"]["version"]["app"])
            s.put("provable/protocol", Protocol(version=version, since_height=1))
        params = ParseDict(sections["chain"], Params())
        s.put("chain/params", params)
        accounts.open_account(s, params.admin)
        s.put("chain/authority", Authority(admin=params.admin))
        section = ParseDict(sections["registry"], registry_state.Genesis())
        s.put("registry/community", section.community)
        s.put("registry/zone", section.zone)
        s.put("registry/books", registry_state.Books(first_open_day=section.community.first_day))
        if "tariffs" in sections:
            section = ParseDict(sections["tariffs"], tariffs_state.Genesis())
            s.put("tariffs/params", section.params)
            for tariff in section.tariffs:
                s.put("tariffs/tariff", tariff.first_day, tariff)
            if section.HasField("patience"):
                s.put("tariffs/patience", section.patience)
        for factors in ParseDict(sections.get("prepaid", {}), FactorList()).factors:
            s.put("prepaid/factors", factors.first_day, factors)

    @property
    def app_hash(self):
        return self._hash.of(self.state.entries)

    def block(self, time_ms, txs):
        """Its result codes, and its outcomes as the record has them."""
        s = self.state
        s.height, s.time_ms, s.outcomes = s.height + 1, time_ms, []
        codes = [_code(s, tx) for tx in txs]
        if 0 in codes:
            s.move_clock("provable/clock", s.get("chain/params").max_step_ms)
            for round_ in s.values("tariffs/running"):
                if not round_.patient:
                    rounds.move_on(s, round_)
            if "tariffs" in s.apps and s.version == 2:
                patient.end_block(s)
                bills.close_if_it_can(s)
        if s.protocol.upgrade_height == s.height + 1:
            _switch(s)
        as_json = [MessageToDict(each, preserving_proto_field_name=True) for each in s.outcomes]
        return codes, [{"type": type(a).__name__} | b for a, b in zip(s.outcomes, as_json, strict=True)]


def verify_record(path):
    """Asserts that each block has the app hash, codes and outcomes that the page gives. Returns the verifier."""
    first, *lines, last = map(json.loads, path.read_text().splitlines())
    verifier = Verifier(first["genesis"])
    for line in lines:
        header = line["header"]
        assert verifier.app_hash == bytes.fromhex(header["app_hash"]), f"the app hash before block {header['height']}"
        codes, outcomes = verifier.block(milliseconds(header["time"]), list(map(base64.b64decode, line["txs"])))
        assert line.get("codes") in (None, codes), f"block {header['height']} gives {codes}"
        assert line["outcomes"] == outcomes, f"block {header['height']} gives {outcomes}"
    assert verifier.state.height == last["last_height"]
    return verifier


def _switch(s):
    assert s.version == 1, "the page has no version 3"
    s.put("provable/protocol", Protocol(version=2, since_height=s.height + 1))
    for round_ in tally.all_rounds(s):
        if round_.phase in (tariffs_state.WAITING, tariffs_state.SEALING):
            round_.patient, round_.opened_at = True, s.time
            tally.store(s, round_)
            tally.put_up(s, round_.slot)


def _code(s, tx):
    before = dict(s.entries), list(s.outcomes)
    try:
        (_tick if tx.startswith(b"allmend/tick/") else _run)(s, tx)
    except Refusal as refusal:
        s.entries, s.outcomes = before
        return refusal.args[0]
    return 0


def _tick(s, tx):
    time_ms = s.get("provable/clock").time_ms
    has_work = s.table("tariffs/running") or s.table("tariffs/review") or patient.due(s)
    is_deserted = s.get("tariffs/closing") and not registry.active_in(s, time_ms // 1000)
    check(tx == b"allmend/tick/%d" % time_ms and (s.protocol.upgrade_height or has_work or is_deserted), 103)


def _read(kind, data, version):
    try:
        message = kind.FromString(data)
    except DecodeError:
        raise Refusal(2) from None
    with_unknown = message.SerializeToString()
    message.DiscardUnknownFields()
    check(message.SerializeToString() == (with_unknown if version == 1 else data), 2)
    check(version == 2 or not _has_later_field(kind.DESCRIPTOR, data), 2)
    return message


def _has_later_field(descriptor, data):
    """On the wire, since a default that is written out counts too."""
    for sent in UnknownFieldSet(Empty.FromString(data)):
        field = descriptor.fields_by_number.get(sent.field_number)
        if field and field.name in FIELDS_OF_VERSION_2.get(descriptor.name, ()):
            return True
        if field and field.name == "tariff" and _has_later_field(field.message_type, sent.data):
            return True
    return False


def _run(s, tx):
    check(len(tx) <= 131_072, 21)
    raw = _read(TxRaw, tx, 2)
    body, auth = _read(TxBody, raw.body_bytes, s.version), _read(AuthInfo, raw.auth_info_bytes, s.version)
    check(len(auth.signer_infos) == len(raw.signatures) == 1 and body.messages, 2)
    check(not body.extension_options and not body.non_critical_extension_options, 2)
    check(len(body.messages) <= 64, 21)
    check(not body.memo, 12)
    (signer,), fee = auth.signer_infos, auth.fee
    if s.version == 2:
        check(not (body.unordered or body.HasField("timeout_timestamp") or signer.mode_info.HasField("multi")), 2)
        check(not (auth.HasField("tip") or fee.payer or fee.granter) and len(fee.amount) <= 1, 2)
        check(all(coin.denom == "credit" and re.fullmatch("[0-9]{1,19}", coin.amount) for coin in fee.amount), 2)
    key = _read(PubKey, signer.public_key.value, s.version).key
    check(signer.public_key.type_url == "/cosmos.crypto.secp256k1.PubKey" and len(key) == 33, 2)

    s.signer, s.proofs = accounts.address_of(key), 0
    account, n = accounts.not_closed(s, s.signer), s.get("chain/params").messages_per_hour
    check(signer.sequence == account.sequence, 32)
    signed = SignDoc(body_bytes=raw.body_bytes, auth_info_bytes=raw.auth_info_bytes)
    signed.chain_id, signed.account_number = s.chain_id, account.number
    check(accounts.is_signed(key, signed.SerializeToString(), raw.signatures[0]), 100)
    check(body.timeout_height == 0 or body.timeout_height >= s.height, 30)
    if s.time // 3600 > account.quota_hour:
        account.quota_hour = s.time // 3600
        account.quota_used = account.quota_bytes = account.quota_proofs = 0
    account.quota_used += len(body.messages)
    check(account.quota_used <= n, 101)
    account.sequence += 1
    s.put("chain/account", s.signer, account)

    for packed in body.messages:
        _run_message(s, packed)
    if s.version == 2:
        account = s.get("chain/account", s.signer)
        account.quota_bytes += len(tx)
        account.quota_proofs += s.proofs
        check(account.quota_bytes <= max(320 * n, 131_072) and account.quota_proofs <= max(n, 192), 101)
        s.put("chain/account", s.signer, account)


def _run_message(s, packed):
    rules = RULES | (RULES_OF_VERSION_2 if s.version == 2 else {})
    kind = check({f"/{kind.DESCRIPTOR.full_name}": kind for kind in rules}.get(packed.type_url), 6)
    app = kind.DESCRIPTOR.full_name.split(".")[1]
    check(app in ("chain", "bank", "registry") or app in s.apps or (app == "metering" and "prepaid" in s.apps), 6)
    try:
        rules[kind](s, _read(kind, packed.value, s.version))
    except Refusal:
        check(s.version == 2 or kind not in (chain.MsgScheduleUpgrade, chain.MsgCancelUpgrade), 6)
        raise
    except ValueError:
        raise Refusal(2) from None
