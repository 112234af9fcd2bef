"""The tariff and the invoices' sender, as files in the admin's folder. Each is checked before it is replaced."""

import os
import tempfile
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

from allmend_chain.errors import InputError
from allmend_chain.files import write_file
from allmend_node.admin.home import AdminHome
from allmend_node.billing.plan import Plan
from allmend_node.billing.tariff_file import load_plan
from allmend_node.common.folders import files_below, relative_names
from allmend_node.common.sentences import sentence
from allmend_node.common.settings import toml_text
from allmend_node.invoices.issuer import Issuer, load_issuer

T = TypeVar("T")
# By their names, which are relative to the file that names them.
Files = Mapping[str, bytes]
_PICTURES = (".png", ".jpg", ".jpeg")


def own_plan(home: AdminHome) -> Plan:
    if not home.tariff_file.exists():
        raise InputError(sentence("the community has no tariff yet"))
    return _fitting(home, load_plan(home.tariff_file, home.community().zone))


def trial_plan(home: AdminHome, content: bytes, named: Files) -> Plan:
    """With the price files that the folder has, unless `named` brings newer ones."""
    folder, zone = home.tariff_file.parent, home.community().zone
    files = {str(path.relative_to(folder)): path.read_bytes() for path in files_below(folder)}
    files |= {**named, home.tariff_file.name: content}
    return _fitting(home, _tried(files, home.tariff_file.name, lambda path: load_plan(path, zone)))


def install_tariff(home: AdminHome, content: bytes, named: Files) -> Plan:
    plan = trial_plan(home, content, named)
    for name, data in (*named.items(), (home.tariff_file.name, content)):
        path = home.tariff_file.parent / name
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_file(path, data, private=True)
    return plan


def install_issuer(home: AdminHome, content: bytes, named: Files) -> Issuer:
    pictures = {name: data for name, data in named.items() if "/" not in name and name.lower().endswith(_PICTURES)}
    kept = {path.name: path.read_bytes() for path in home.path.iterdir() if path.suffix.lower() in _PICTURES}
    issuer = _tried(kept | pictures | {home.issuer_file.name: content}, home.issuer_file.name, load_issuer)
    for name, data in (*pictures.items(), (home.issuer_file.name, content)):
        write_file(home.path / name, data, private=True)
    return issuer


def with_named_files(path: Path) -> tuple[bytes, Files]:
    """A TOML file, and the files in or below its folder that it names."""
    content = path.read_bytes()
    try:
        names = set(_texts(tomllib.loads(toml_text(content))))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    inside = {name: path.parent / name for name in names if not {"..", os.sep} & set(Path(name).parts)}
    return content, {name: file.read_bytes() for name, file in inside.items() if len(name) < 200 and file.is_file()}


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    for part in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _texts(part)


def _fitting(home: AdminHome, plan: Plan) -> Plan:
    community = home.community()
    for key, own, found in (("currency", community.currency, plan.currency), ("timezone", community.zone, plan.zone)):
        if own != found:
            raise InputError(f'the tariff is for {found} and the community for {own}: write {key} = "{own}" in it')
    return plan


def _tried(files: Files, name: str, load: Callable[[Path], T]) -> T:
    with tempfile.TemporaryDirectory(prefix="allmend-upload-") as folder:
        for each, content in files.items():
            Path(folder, each).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, each).write_bytes(content)
        try:
            return load(Path(folder, name))
        except (InputError, OSError) as error:
            reason = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) else str(error)
            raise InputError(relative_names(reason, Path(folder))) from None
