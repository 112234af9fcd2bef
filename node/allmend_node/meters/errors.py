"""What can go wrong between a meter and us."""

from allmend_chain.errors import InputError, Unreachable


class Malformed(InputError):
    """Bytes that do not follow their protocol."""


class Damaged(Malformed):
    """A frame or telegram that fails its checksum."""


class Incomplete(Malformed):
    """A message of which a frame is missing."""


class WrongKey(InputError):
    """A key is missing or does not fit the message."""


class MeterUnreachable(Unreachable):
    """The port is gone, or the meter does not answer on it."""


class MeterRefuses(InputError):
    """The meter understood the request and said no."""
