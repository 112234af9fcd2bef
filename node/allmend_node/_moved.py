"""Keeps the former import paths working. A former module is the very same object as the present one."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import find_spec
from types import CodeType, ModuleType

ROOT = "allmend_node."
# A row is a module or a whole package, and names its final place. The longest row that fits wins.
MOVED: dict[str, str] = {
    "admin.cli": "commands._admin",
    "admin.cli.actions": "commands._actions",
    "admin.cli.charter": "commands._charter",
    "admin.documents": "common.documents",
    "admin.folders": "common.folders",
    "admin.keystore": "common.keystore",
    "admin.member_file": "billing.members",
    "admin.passphrase": "common.passphrase",
    "admin.request": "meter_node.enrolment_request",
    "admin.times": "common.times",
    "agent": "meter_node.agent",
    "billing.flags": "commands._flags",
    "billing.settings": "common.settings",
    "cabinet": "meter_node",
    "cabinet.api": "services.node_api",
    "cabinet.metrics": "services.node_metrics",
    "cabinet.replies": "services.node_replies",
    "cabinet.service": "services.node",
    "cabinet.systemd": "common.systemd",
    "control": "meter_node.control",
    "control.wiring": "meter_node.wiring",
    "ethereum.printing": "commands._printing",
    "ethereum.steps": "commands._steps",
    "files": "readings",
    "files.text": "common.text",
    "invoices.actions": "commands._invoice",
    "portal.contracts": "ethereum.contracts",
    "portal.contracts_worker": "ethereum.contracts_worker",
    "portal.demo": "services.demo",
    "portal.mount": "services.mount",
    "portal.server": "services.site",
    "processes": "common.processes",
    "progress": "common.progress",
    "synthetic": "readings.synthetic",
    "validator.lock": "common.lock",
    "validator.service": "services.validator",
    "zones": "common.zones",
}


def _present(name: str) -> ModuleSpec | None:
    former = name.removeprefix(ROOT)
    rows = [row for row in MOVED if f"{former}.".startswith(f"{row}.")] if name.startswith(ROOT) else []
    row = max(rows, key=len, default=None)
    return find_spec(ROOT + MOVED[row] + former.removeprefix(row)) if row else None


def _source(name: str) -> SourceFileLoader:
    spec = _present(name)
    assert spec and isinstance(spec.loader, SourceFileLoader)
    return spec.loader


class _FormerPaths(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        found = _present(name)
        if not found:
            return None
        spec = ModuleSpec(name, self, origin=found.origin, loader_state=found.name)
        spec.submodule_search_locations = found.submodule_search_locations
        return spec

    def exec_module(self, module: ModuleType) -> None:
        # A former package stays a module of its own, so that `from it import x` comes back here.
        if module.__spec__ and module.__spec__.submodule_search_locations is None:
            sys.modules[module.__name__] = import_module(module.__spec__.loader_state)

    def get_resource_reader(self, name: str) -> object:
        source = _source(name)
        return source.get_resource_reader(source.name)

    def get_code(self, name: str) -> CodeType | None:
        """For `python -m`."""
        source = _source(name)
        return source.get_code(source.name)


sys.meta_path.insert(0, _FormerPaths())
