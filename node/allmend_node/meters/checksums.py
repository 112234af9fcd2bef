"""The reflected 16-bit CRCs that meters use."""

from functools import cache


@cache
def _table(polynomial: int) -> tuple[int, ...]:
    def shifted(value: int) -> int:
        for _ in range(8):
            value = value >> 1 ^ (polynomial if value & 1 else 0)
        return value

    return tuple(map(shifted, range(256)))


def _crc(data: bytes, polynomial: int, value: int) -> int:
    table = _table(polynomial)
    for byte in data:
        value = value >> 8 ^ table[(value ^ byte) & 0xFF]
    return value


def hdlc_check(data: bytes) -> bytes:
    """CRC-16/X-25, in the order in which it is sent."""
    return (_crc(data, 0x8408, 0xFFFF) ^ 0xFFFF).to_bytes(2, "little")


def kermit_check(data: bytes) -> bytes:
    """CRC-16/KERMIT."""
    return _crc(data, 0x8408, 0).to_bytes(2, "little")


def p1_check(data: bytes) -> int:
    """CRC-16/ARC."""
    return _crc(data, 0xA001, 0)
