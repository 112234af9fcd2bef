"""The page's sections Versions and Accounts."""

import hashlib
import re

import bech32
from coincurve import PublicKey
from Crypto.Hash import RIPEMD160
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

from allmend_chain.state_pb2 import Account, Amount, Authority, ValidatorList
from tests.verifier.proofs import Q
from tests.verifier.state import check


def address_of(public_key):
    digest = RIPEMD160.new(hashlib.sha256(public_key).digest()).digest()
    return bech32.bech32_encode("allmend", bech32.convertbits(digest, 8, 5))


def is_signed(public_key, data, signature):
    r, s = int.from_bytes(signature[:32]), int.from_bytes(signature[32:])
    try:
        return len(signature) == 64 and s <= Q // 2 and PublicKey(public_key).verify(encode_dss_signature(r, s), data)
    except ValueError:
        return False


def admin(s):
    check(s.signer == s.get("chain/authority").admin, 4)


def open_account(s, address):
    prefix, words = bech32.bech32_decode(address)
    check(prefix == "allmend" and len(words) == 32 and address.islower(), 7)
    check(not s.get("chain/account", address), 104)
    count = s.read("chain/accounts").value
    s.put("chain/account", address, Account(number=count))
    s.put("chain/accounts", Amount(value=count + 1))


def close_account(s, address):
    account = s.get("chain/account", address)
    account.closed = True
    s.put("chain/account", address, account)


def not_closed(s, address):
    account = s.get("chain/account", address)
    check(account and not account.closed, 9)
    return account


def offer_admin(s, message):
    admin(s)
    authority = s.get("chain/authority")
    if message.successor != authority.offered_to:
        if authority.offered_to:
            close_account(s, authority.offered_to)
        if message.successor:
            open_account(s, message.successor)
        s.put("chain/authority", Authority(admin=authority.admin, offered_to=message.successor))


def accept_admin(s, _):
    authority = s.get("chain/authority")
    check(s.signer == authority.offered_to, 4)
    close_account(s, authority.admin)
    s.put("chain/authority", Authority(admin=s.signer))


def put_validators(s, powers):
    entries = [{"public_key": key, "power": power} for key, power in sorted(powers.items()) if power]
    check(1 <= len(entries) <= 100 and all(len(e["public_key"]) == 32 and e["power"] <= 10**6 for e in entries), 18)
    s.put("chain/validators", ValidatorList(validators=entries))


def set_validator(s, message):
    admin(s)
    powers = {each.public_key: each.power for each in s.get("chain/validators").validators}
    check(message.power or message.public_key in powers, 38)
    put_validators(s, powers | {message.public_key: message.power})


def schedule_upgrade(s, message):
    admin(s)
    protocol = s.protocol
    check(message.version == protocol.version + 1 and (message.height == 0 or message.height > s.height), 18)
    protocol.upgrade_height = message.height or s.height + 1
    s.put("provable/protocol", protocol)


def cancel_upgrade(s, _):
    admin(s)
    protocol = s.protocol
    check(protocol.upgrade_height, 38)
    protocol.upgrade_height = 0
    s.put("provable/protocol", protocol)
    if protocol.version == 1:
        s.delete("provable/protocol")


def balance(s, address):
    return s.read("bank/balance", address).value


def change_balance(s, address, change):
    if change:
        supply = s.read("bank/supply").value + change
        check(supply < 2**63, 10)
        s.put("bank/balance", address, Amount(value=balance(s, address) + change))
        s.put("bank/supply", Amount(value=supply))


def book(s, address, amount):
    tab = s.read("prepaid/tab", address)
    net = balance(s, address) - tab.debt + amount
    change_balance(s, address, max(net, 0) - balance(s, address))
    if tab.debt != max(-net, 0):
        tab.debt = max(-net, 0)
        s.put("prepaid/tab", address, tab)


def send(s, message):
    check(message.from_address == s.signer, 4)
    not_closed(s, message.to_address)
    coins = message.amount
    check(len(coins) == 1 and coins[0].denom == "credit" and re.fullmatch("[1-9][0-9]{0,18}", coins[0].amount), 10)
    amount = int(coins[0].amount)
    check(balance(s, s.signer) >= amount, 5)
    change_balance(s, s.signer, -amount)
    change_balance(s, message.to_address, amount)
    if "prepaid" in s.apps:
        book(s, message.to_address, 0)
