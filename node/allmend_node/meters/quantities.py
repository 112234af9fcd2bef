"""What an OBIS code measures."""

from allmend_node.meters.obis import Obis

QUANTITIES = ("energy", "power", "current", "voltage", "power_factor", "frequency", "angle")


def quantity_of(code: Obis) -> tuple[str, str]:
    """One of QUANTITIES and its unit, or two empty texts. Phases repeat the quantities 1 to 20 in steps of 20."""
    if code.medium != 1 or not 1 <= code.quantity <= 92:
        return "", ""
    kind = code.quantity % 20 if code.quantity <= 80 else {81: 0, 90: 11, 91: 11, 92: 12}.get(code.quantity)
    if kind is not None and kind not in (0, 11, 12, 13, 14):
        unit = "var" if 3 <= kind <= 8 else "VA" if kind in (9, 10) else "W"
        if code.processing in (8, 9, 29):
            return "energy", f"{unit}h"
        return ("power", unit) if code.processing in (4, 5, 6, 7, 24) else ("", "")
    if code.processing not in (7, 24) or kind is None or (kind == 0 and code.quantity != 81):
        return "", ""
    return {
        0: ("angle", "deg"),
        11: ("current", "A"),
        12: ("voltage", "V"),
        13: ("power_factor", ""),
        14: ("frequency", "Hz"),
    }[kind]
