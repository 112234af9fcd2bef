"""The settings file that lists the gateways which an admin or a trustee talks to."""

from collections.abc import Sequence
from pathlib import Path

import tomlkit

from allmend_chain.files import write_file
from allmend_chain.transport import Http
from allmend_node.common.settings import FORMAT, Section


def save_gateways(path: Path, gateways: Sequence[str]) -> None:
    urls = [Http(url, timeout=1).url for url in gateways]
    write_file(path, tomlkit.dumps({"format": FORMAT, "gateways": urls}))


def load_gateways(path: Path) -> list[str]:
    settings = Section.load(path)
    gateways = list(settings.texts("gateways"))
    settings.refuse_unknown_keys()
    return gateways
