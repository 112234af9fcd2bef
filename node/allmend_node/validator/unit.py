"""The systemd unit that runs a validator."""

import sys
from importlib.resources import files
from string import Template

from allmend_chain.engine.build import find_engine
from allmend_node.common.systemd import quoted
from allmend_node.validator.home import ValidatorHome


def systemd_unit(home: ValidatorHome) -> str:
    """It runs as the folder's owner. The engine is built now if need be, since the service may not write its cache."""
    home.settings()
    folder = home.path.resolve()
    return Template(files(__package__).joinpath("allmend-validator.service.in").read_text()).substitute(
        # Only in a command line does systemd expand variables.
        command=f"{quoted(sys.executable)} -P -m allmend_node validator run --home {quoted(folder)}".replace("$", "$$"),
        engine=quoted(f"ALLMEND_COMETBFT={find_engine()}"),
        user=folder.stat().st_uid,
        folder=quoted(folder),
    )
