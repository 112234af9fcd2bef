"""Ethereum keys in the encrypted JSON format that geth, Brownie and most wallets read."""

import getpass
import json
import os
import re
import sys
from pathlib import Path
from typing import Any

from eth_account import Account
from eth_account.signers.local import LocalAccount

from allmend_apps.contracts.values import parse_address
from allmend_chain.errors import InputError
from allmend_node.common.passphrase import PassphraseSource

PASSPHRASE_VARIABLE = "ALLMEND_KEYSTORE_PASSPHRASE"
_CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141


def passphrase_from(file: Path | None = None, flag: str = "--passphrase-file") -> PassphraseSource:
    return PassphraseSource(file, PASSPHRASE_VARIABLE, flag)


def create(path: Path, passphrase: PassphraseSource, private_key: str | None = None) -> str:
    """Write a keystore for a new key, or the given one, and return its address. Nothing is ever overwritten."""
    if path.exists():
        raise InputError(f"{path} exists already, and a key is never overwritten")
    account = Account.create() if private_key is None else _from_hex(private_key)
    content = json.dumps(account.encrypt(passphrase.new()))
    path.parent.mkdir(parents=True, exist_ok=True)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(content + "\n")
        file.flush()
        os.fsync(file.fileno())
    return str(account.address)


def unlock(path: Path, passphrase: PassphraseSource) -> LocalAccount:
    content, secret = _load(path), passphrase.existing()
    try:
        account: LocalAccount = Account.from_key(Account.decrypt(content, secret))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, MemoryError, NotImplementedError) as error:
        cause = "the passphrase is wrong" if "MAC mismatch" in str(error) else "the file is damaged"
        raise InputError(f"cannot unlock {path}: {cause}") from None
    return account


def address_of(path: Path) -> str:
    """The address that a keystore names in clear."""
    try:
        return parse_address("0x" + str(_load(path)["address"]).removeprefix("0x").lower())
    except KeyError:
        raise InputError(f"{path} does not name its address") from None


def read_private_key() -> str:
    """From a prompt or a pipe, since a flag would stay in the shell's history."""
    if not sys.stdin.isatty():
        return sys.stdin.buffer.readline(200).decode(errors="replace")
    try:
        return getpass.getpass("Private key: ")
    except EOFError:
        return ""


def _from_hex(text: str) -> LocalAccount:
    digits = text.strip("\ufeff \t\r\n").removeprefix("0x")
    if not re.fullmatch(r"[0-9a-fA-F]{64}", digits) or not 0 < int(digits, 16) < _CURVE_ORDER:
        raise InputError("that is no private key: expected 64 hex digits")
    account: LocalAccount = Account.from_key(bytes.fromhex(digits))
    return account


def _load(path: Path) -> dict[str, Any]:
    try:
        # Some wallets write `Crypto`.
        content = {key.lower(): value for key, value in json.loads(path.read_bytes()).items()}
    except (ValueError, AttributeError, RecursionError):
        content = {}
    if "crypto" not in content:
        raise InputError(f"{path} is not an Ethereum keystore (see `allmend wallet new`)")
    return content
