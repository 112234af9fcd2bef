"""Where a passphrase comes from: a file, the environment or a prompt. A flag would stay in the shell's history."""

import getpass
import json
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path

from allmend_chain.errors import InputError

MIN_LENGTH = 10


@dataclass(frozen=True)
class PassphraseSource:
    file: Path | None = None
    variable: str = "ALLMEND_PASSPHRASE"
    flag: str = "--passphrase-file"

    def existing(self) -> str:
        given = self._given()
        return self._ask("Passphrase: ") if given is None else given

    def new(self) -> str:
        given = self._given()
        passphrase = self._ask("New passphrase: ") if given is None else given
        if len(passphrase) < MIN_LENGTH:
            raise InputError(f"a passphrase needs at least {MIN_LENGTH} characters")
        if given is None and self._ask("Again: ") != passphrase:
            raise InputError("the two passphrases differ")
        return passphrase

    def _given(self) -> str | None:
        if self.file is None:
            return os.environ.get(self.variable)
        with self.file.open("rb") as file:
            content = file.read(4096)
        try:
            return re.split(r"[\r\n]", content.decode(json.detect_encoding(content)))[0]
        except UnicodeError:
            raise InputError(f"{self.file} is not Unicode text: save it as UTF-8") from None

    def _ask(self, prompt: str) -> str:
        if not sys.stdin.isatty():
            raise InputError(f"no terminal to ask for the passphrase: give {self.flag} or set {self.variable}")
        try:
            return getpass.getpass(prompt)
        except EOFError:
            raise InputError("no passphrase was typed") from None
