"""Allmend from Python: read files, bill, run a devnet, audit, simulate, and reach the contracts.

docs/python.md has examples. Each name is loaded when it is first used, so that no extra is needed before then.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from allmend._audit import Audit as Audit
    from allmend._audit import audit as audit
    from allmend._billing import bill as bill
    from allmend._contracts import contracts as contracts
    from allmend._devnet import Devnet as Devnet
    from allmend._devnet import devnet as devnet
    from allmend._periods import Allocated as Allocated
    from allmend._periods import Bill as Bill
    from allmend._periods import Period as Period
    from allmend._periods import Tally as Tally
    from allmend._readings import Readings as Readings
    from allmend._readings import read_files as read_files
    from allmend._readings import synthetic_readings as synthetic_readings
    from allmend._simulation import simulate as simulate
    from allmend_chain.errors import AllmendError as AllmendError
    from allmend_chain.errors import CheckFailed as CheckFailed
    from allmend_chain.errors import InputError as InputError
else:
    # Hidden from type checkers, which would otherwise accept any misspelt name.
    _HOMES = {
        name: module
        for module, names in {
            "allmend._audit": ("Audit", "audit"),
            "allmend._billing": ("bill",),
            "allmend._contracts": ("contracts",),
            "allmend._devnet": ("Devnet", "devnet"),
            "allmend._periods": ("Allocated", "Bill", "Period", "Tally"),
            "allmend._readings": ("Readings", "read_files", "synthetic_readings"),
            "allmend._simulation": ("simulate",),
            "allmend_chain.errors": ("AllmendError", "CheckFailed", "InputError"),
        }.items()
        for name in names
    }
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
