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

PASSWORD_VARIABLE = "ALLMEND_KEYSTORE_PASSWORD"
MIN_PASSWORD_LENGTH = 8
_CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141


def create(path: Path, password_file: Path | None, private_key: str | None = None) -> str:
    """Write a keystore for a new key, or the given one, and return its address. Nothing is ever overwritten."""
    if path.exists():
        raise InputError(f"{path} exists already, and a key is never overwritten")
    account = Account.create() if private_key is None else _from_hex(private_key)
    password = _password(path, password_file, new=True)
    if len(password) < MIN_PASSWORD_LENGTH:
        raise InputError(f"the password needs at least {MIN_PASSWORD_LENGTH} characters")
    content = json.dumps(account.encrypt(password))
    path.parent.mkdir(parents=True, exist_ok=True)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(content + "\n")
        file.flush()
        os.fsync(file.fileno())
    return str(account.address)


def unlock(path: Path, password_file: Path | None = None) -> LocalAccount:
    content = _load(path)
    password = _password(path, password_file, new=False)
    try:
        account: LocalAccount = Account.from_key(Account.decrypt(content, password))
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, MemoryError, NotImplementedError) as error:
        cause = "the password is wrong" if "MAC mismatch" in str(error) else "the file is damaged"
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
    return _ask("Private key: ") if sys.stdin.isatty() else sys.stdin.buffer.readline(200).decode(errors="replace")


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


def _password(keystore: Path, password_file: Path | None, *, new: bool) -> str:
    if password_file:
        content = password_file.read_bytes()
        try:
            return re.split(r"[\r\n]", content.decode(json.detect_encoding(content)))[0]
        except UnicodeError:
            raise InputError(f"{password_file} is not Unicode text: save it as UTF-8") from None
    if PASSWORD_VARIABLE in os.environ:
        return os.environ[PASSWORD_VARIABLE]
    if not sys.stdin.isatty():
        raise InputError(f"no password for {keystore}: give --password-file or set {PASSWORD_VARIABLE}")
    password = _ask(f"Password for {keystore}: ")
    if new and _ask("Again: ") != password:
        raise InputError("the two passwords differ")
    return password


def _ask(prompt: str) -> str:
    try:
        return getpass.getpass(prompt)
    except EOFError:
        raise InputError("nothing was typed") from None
