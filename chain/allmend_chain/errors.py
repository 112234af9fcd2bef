"""The exceptions that Allmend raises on purpose. Their text is one line, fit to show to a user."""

from dataclasses import dataclass


class AllmendError(Exception):
    """The root of all our errors. The command line exits with 1."""


class InputError(AllmendError):
    """A file, flag or setting is wrong, or a tool is missing. The command line exits with 2."""


class CheckFailed(AllmendError):
    """Something that was verified does not hold."""


class Unreachable(AllmendError):
    """A server gave no usable answer. Trying again later may help."""


class NotServed(Unreachable):
    """A server answers, and does not have that route or that part of the past."""


@dataclass(frozen=True)
class Code:
    """Why the chain refuses a transaction. The number is hashed into blocks, so it never changes."""

    number: int
    name: str


class Refused(AllmendError):
    """The state machine refuses a transaction, which then changes nothing."""

    def __init__(self, code: Code, detail: str) -> None:
        super().__init__(f"{code.name}: {detail}")
        self.code = code
        self.detail = detail
