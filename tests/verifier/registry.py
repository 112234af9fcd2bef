"""The page's sections Registry, Invitations and Readings in clear."""

from itertools import pairwise

from allmend_apps.registry.state_pb2 import Invitation, Meter
from tests.verifier import accounts
from tests.verifier.accounts import admin, book, close_account, open_account
from tests.verifier.state import LAST_DAY, check


def is_active(meter, slot):
    return any(span.first_slot <= slot and (not span.end_slot or slot < span.end_slot) for span in meter.spans)


def active_in(s, slot):
    return [meter for meter in s.values("registry/meter") if is_active(meter, slot)]


def a_meter(s, address):
    return check(s.get("registry/meter", address), 200)


def save(s, meter):
    s.put("registry/meter", meter.address, meter)


def a_slot(slot):
    check(slot % 900 == 0 and 0 < slot < LAST_DAY * 86400, 202)


def an_open_slot(s, slot):
    a_slot(slot)
    check(s.day(slot) >= s.first_open_day, 204)


def changeable(s, message):
    meter = a_meter(s, message.meter)
    check(not meter.retired, 18)
    an_open_slot(s, message.slot)
    return meter


def end(meter, slot):
    check(slot > meter.last_slot, 204)
    for span in meter.spans:
        if not span.end_slot or span.end_slot > slot:
            span.end_slot = max(slot, span.first_slot)


def report(s, slot):
    meter = a_meter(s, s.signer)
    a_slot(slot)
    check(slot + 900 <= s.time + 15, 203)
    check(is_active(meter, slot), 201)
    meter.last_slot = max(meter.last_slot, slot)
    save(s, meter)
    return meter


def declared(message):
    return message.produces if message.HasField("produces") else None


def _add_meter(s, address, slot, **fields):
    open_account(s, address)
    save(s, Meter(address=address, spans=[{"first_slot": slot}], **fields))


def enrol(s, message):
    admin(s)
    an_open_slot(s, message.slot)
    _add_meter(s, message.meter, message.slot, from_files=message.from_files, produces=declared(message))


def declare(s, message):
    admin(s)
    meter = a_meter(s, message.meter)
    meter.produces = message.produces
    save(s, meter)


def suspend(s, message):
    admin(s)
    meter = changeable(s, message)
    check(not meter.spans[-1].end_slot, 18)
    end(meter, message.slot)
    save(s, meter)


def resume(s, message):
    admin(s)
    meter = changeable(s, message)
    check(0 < meter.spans[-1].end_slot <= message.slot, 18)
    meter.spans.add(first_slot=message.slot)
    save(s, meter)


def retire(s, message):
    admin(s)
    meter = a_meter(s, message.meter)
    if not (meter.retired and message.key_lost):
        meter = changeable(s, message)
        end(meter, message.slot)
    if message.successor:
        check(not meter.successor and message.successor != meter.address, 18)
        check(not a_meter(s, message.successor).retired, 18)
        meter.successor = message.successor
    meter.retired = True
    save(s, meter)
    if message.key_lost:
        close_account(s, meter.address)


def set_zone(s, message):
    admin(s)
    zone, present = message.zone, s.get("registry/zone")
    check(len(zone.name) <= 64 and 1 <= len(zone.offsets) <= 1000, 18)
    check(all(o.since % 900 == 0 and o.seconds % 900 == 0 and abs(o.seconds) <= 54_000 for o in zone.offsets), 18)
    for place, (a, b) in enumerate(pairwise(zone.offsets)):
        check(abs(b.seconds - a.seconds) <= 7200 and b.since - a.since > (172_800 if place else 0), 18)
    ours, theirs = ([o for o in each.offsets if o.since <= s.time + 172_800] for each in (zone, present))
    check(ours and ours == theirs, 204)
    check(s.version == 1 or zone.name == present.name, 18)
    s.put("registry/zone", zone)


def _a_predecessor(s, address):
    meter = a_meter(s, address)
    check(meter.from_files and not meter.retired, 207)
    return meter


def invite(s, message):
    admin(s)
    check(s.time < message.expires_at <= s.time + 60 * 86400, 18)
    if message.slot:
        an_open_slot(s, message.slot)
    if message.predecessor:
        _a_predecessor(s, message.predecessor)
    open_account(s, message.invitation)
    invitation = Invitation(terms=message, admin=s.signer, backdated=0 < message.slot <= s.time)
    s.put("registry/invitation", message.invitation, invitation)


def withdraw_invitation(s, message):
    admin(s)
    check(not check(s.get("registry/invitation", message.invitation), 38).meter, 207)
    s.delete("registry/invitation", message.invitation)
    close_account(s, message.invitation)


def join(s, message):
    invitation = check(s.get("registry/invitation", s.signer), 207)
    terms = invitation.terms
    check(not invitation.meter and invitation.admin == s.get("chain/authority").admin, 207)
    check(s.time < terms.expires_at, 207)
    consent = f"allmend/join/1\n{s.chain_id}\n{s.signer}".encode()
    check(len(message.public_key) == 33 and accounts.is_signed(message.public_key, consent, message.signature), 100)
    predecessor = terms.predecessor and _a_predecessor(s, terms.predecessor)

    slots = [terms.slot, s.start(s.first_open_day)]
    if not invitation.backdated:
        slots.append(s.start(s.day(s.time) + 1) if predecessor else s.time // 900 * 900 + 900)
    if predecessor:
        slots += [predecessor.spans[0].first_slot, predecessor.last_slot + 900]
    invitation.meter = accounts.address_of(message.public_key)
    _add_meter(s, invitation.meter, max(slots), invitation=s.signer, produces=declared(terms))
    s.put("registry/invitation", s.signer, invitation)
    close_account(s, s.signer)
    if predecessor:
        end(predecessor, max(slots))
        predecessor.retired, predecessor.successor = True, invitation.meter
        save(s, predecessor)


def reading(s, message):
    report(s, message.slot)
    limit = 2 ** s.get("registry/community").reading_bits
    check(message.HasField("import_wh") or message.HasField("export_wh"), 205)
    check(0 <= message.import_wh < limit and 0 <= message.export_wh < limit, 205)
    if stored := s.get("metering/reading", s.signer, message.slot):
        check(stored == message, 206)
        return
    s.put("metering/reading", s.signer, message.slot, message)
    if "prepaid" in s.apps:
        factors, tab = check(s.last_from("prepaid/factors", s.day(message.slot)), 202), s.read("prepaid/tab", s.signer)
        burnt, tab.consumption_carry = divmod(tab.consumption_carry + factors.consumption * message.import_wh, 10**6)
        minted, tab.production_carry = divmod(tab.production_carry + factors.production * message.export_wh, 10**6)
        s.put("prepaid/tab", s.signer, tab)
        book(s, s.signer, minted - burnt)


def set_factors(s, message):
    admin(s)
    check(s.is_future_day(message.factors.first_day), 204)
    check(max(message.factors.consumption, message.factors.production) <= 10**9, 18)
    s.put("prepaid/factors", message.factors.first_day, message.factors)


def top_up(s, message):
    admin(s)
    a_meter(s, message.meter)
    accounts.not_closed(s, message.meter)
    book(s, message.meter, check(message.amount, 10))


def pass_on(s, message):
    admin(s)
    successor = check(a_meter(s, message.meter).successor, 18)
    net = accounts.balance(s, message.meter) - s.read("prepaid/tab", message.meter).debt
    book(s, message.meter, -net)
    book(s, successor, net)
