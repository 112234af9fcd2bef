"""The page's sections Periods and bills, Escrow and Recovery."""

import math
from itertools import takewhile

from allmend_apps.registry.state_pb2 import Books
from allmend_apps.tariffs.archive_pb2 import Loss
from allmend_apps.tariffs.messages_pb2 import MsgCorrect
from allmend_apps.tariffs.state_pb2 import Bill, ClosedPeriod, Correction, FalseEscrow, Lines, Statement
from tests.verifier import prices, proofs
from tests.verifier.accounts import admin
from tests.verifier.proofs import G, H, combine
from tests.verifier.registry import a_meter
from tests.verifier.state import LAST_DAY, check, sha256
from tests.verifier.tally import all_rounds, params, put_up, tally_slot


def publish_tariff(s, message):
    admin(s)
    check(s.is_future_day(message.tariff.first_day), 204)
    check(prices.is_valid(message.tariff), 304)
    s.put("tariffs/tariff", message.tariff.first_day, message.tariff)


def close_period(s, message):
    admin(s)
    period = ClosedPeriod(first_day=s.first_open_day, period_end=message.period_end)
    check(params(s).min_period_days <= period.period_end - period.first_day <= 400, 305)
    check(period.period_end <= LAST_DAY, 305)
    end = s.start(period.period_end)
    check(end <= s.time, 203)
    check(all(round_.slot >= end for round_ in s.values("tariffs/running")), 305)
    check(s.get("tariffs/closing") in (None, period), 305)
    for round_ in s.values("tariffs/waiting"):
        if round_.slot < end:
            (put_up if round_.patient else tally_slot)(s, round_.slot)
    s.put("tariffs/closing", period)
    close_if_it_can(s)


def close_if_it_can(s):
    period = s.get("tariffs/closing")
    if period and all(round_.slot >= s.start(period.period_end) for round_ in all_rounds(s)):
        s.delete("tariffs/closing")
        s.put("tariffs/period", period.first_day, period)
        s.outcomes.append(period)
        s.put("registry/books", Books(first_open_day=period.period_end))
        for meter in s.table("registry/meter"):
            _make_statement(s, meter, period.first_day, period.period_end)


def _spans(s, meter, first_day, end_day):
    first, end = s.start(first_day), s.start(end_day)
    cut = [
        (max(span.first_slot, first), min(span.end_slot or end, end)) for span in s.get("registry/meter", meter).spans
    ]
    return [{"first_slot": a, "end_slot": b} for a, b in cut if a < b]


def _active_slots(s, meter, first_day, end_day):
    return sum(span["end_slot"] - span["first_slot"] for span in _spans(s, meter, first_day, end_day)) // 900


def _accounts(s, meter, first_day, end_day):
    return [account for account in s.values("tariffs/day", meter) if first_day <= account.day < end_day]


def _sum(all_lines):
    commitments = [combine(*((1, lines.commitments[j]) for lines in all_lines)) for j in range(8)]
    counts = {name: sum(getattr(lines, name) for lines in all_lines) for name in ("seals", "estimated", "partial")}
    return Lines(commitments=commitments, **counts)


def _make_statement(s, meter, first_day, period_end):
    if active := _active_slots(s, meter, first_day, period_end):
        first, end = s.start(first_day), s.start(period_end)
        statement = Statement(
            meter=meter,
            first_day=first_day,
            period_end=period_end,
            first_slot=first,
            end_slot=end,
            lines=_sum([account.lines for account in _accounts(s, meter, first_day, period_end)]),
            spans=[] if 900 * active == end - first else _spans(s, meter, first_day, period_end),
        )
        s.put("provable/statement", meter, period_end, statement)


def prove_bill(s, message):
    statement = check(s.get("provable/statement", s.signer, message.period_end), 305)
    origin, lines = (s.chain_id, statement.first_slot, s.signer), statement.lines
    s.proofs += 1
    check(proofs.bill(origin, statement.end_slot, lines.commitments, message.sums, message.proof), 102)
    _bill(s, statement, statement.period_end, lines, message.sums, proof=message.proof)


def _bill(s, statement, end_day, lines, sums, **fields):
    meter, days = statement.meter, range(statement.first_day, end_day)
    tariffs = {day: s.last_from("tariffs/tariff", day) for day in days if _active_slots(s, meter, day, day + 1)}
    bill = Bill(
        meter=meter,
        first_day=statement.first_day,
        period_end=statement.period_end,
        end_day=end_day,
        sums=sums,
        lines=lines,
        height=s.height,
        charges=prices.charges_of(tariffs, sums),
        gaps=_active_slots(s, meter, statement.first_day, end_day) - lines.seals,
        **fields,
    )
    s.put("tariffs/bill", meter, bill.period_end, bill.first_day, bill)
    s.outcomes.append(bill)
    s.delete("provable/statement", meter, bill.period_end)
    for day in days:
        s.delete("tariffs/day", meter, day)
    _make_statement(s, meter, end_day, bill.period_end)


def correct(s, message):
    admin(s)
    a_meter(s, message.meter)
    check(any(period.period_end == message.period_end for period in s.values("tariffs/period")), 305)
    check(message.amount and message.reason in MsgCorrect.Reason.values(), 18)
    correction = Correction(height=s.height, **{field.name: value for field, value in message.ListFields()})
    parts = "tariffs/correction", message.meter, message.period_end
    s.put(*parts, len(s.table(*parts)), correction)
    s.outcomes.append(correction)


def _modulus(s):
    return check(int.from_bytes(params(s).trustee_key), 306)


def escrow(s, message):
    n, account = _modulus(s), check(s.get("tariffs/day", s.signer, message.day), 306)
    check(message.commitments_hash == sha256(*account.lines.commitments), 306)
    ciphertext = int.from_bytes(message.ciphertext)
    check(len(message.ciphertext) == 768 and ciphertext < n * n and math.gcd(ciphertext, n) == 1, 306)
    if not account.escrow or (account.HasField("escrowed") and account.lines.seals >= account.escrowed.seals + 24):
        account.escrow = message.ciphertext
        account.ClearField("escrowed")
        s.put("tariffs/day", s.signer, message.day, account)


def open_escrow(s, message):
    admin(s)
    n, statement = _modulus(s), check(s.get("provable/statement", message.meter, message.period_end), 38)
    accounts = _accounts(s, message.meter, statement.first_day, statement.period_end)
    accounts = list(takewhile(lambda account: account.escrow, accounts))
    check(accounts and message.end_day == accounts[-1].day + 1, 306)
    t, r = int.from_bytes(message.plaintext), int.from_bytes(message.randomness)
    product = math.prod(int.from_bytes(account.escrow) for account in accounts)
    s.proofs += 1
    check(t < n and 0 < r < n and ((1 + t * n) * pow(r, n, n * n) - product) % (n * n) == 0, 102)
    fields = [t // 2 ** (368 * j) % 2**368 for j in range(8)]
    values = [f // 2**272 - 2**79 * len(accounts) for f in fields]
    lines = _sum([account.escrowed if account.HasField("escrowed") else account.lines for account in accounts])
    if list(lines.commitments) == [combine((v, G), (f % 2**272, H)) for v, f in zip(values, fields, strict=True)]:
        _bill(s, statement, message.end_day, lines, values, from_escrow=True)
    else:
        statement.false_escrow = True
        s.put("provable/statement", message.meter, message.period_end, statement)
        s.outcomes.append(FalseEscrow(meter=message.meter, first_day=statement.first_day, end_day=message.end_day))


def report_loss(s, message):
    a_meter(s, s.signer)
    check(any(s.day(sealed.slot) == message.day for sealed in s.values("tariffs/sealed", s.signer)), 18)
    s.put("tariffs/loss", s.signer, message.day, Loss(meter=s.signer, day=message.day))
