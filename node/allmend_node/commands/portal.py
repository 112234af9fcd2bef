"""Serve the admin's web pages, until Ctrl-C.

In an empty folder they start a community. Else sign in with the passphrase of the admin's key.
A gateway serves the public pages, and a meter node its household's.
"""

import argparse
import os
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

DEFAULT_LISTEN = "127.0.0.1:8760"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--home", type=Path, default=Path("admin"), metavar="DIR", help="the admin's folder (default: admin)")
    add("--listen", default=DEFAULT_LISTEN, metavar="HOST:PORT", help=f"plain HTTP (default: {DEFAULT_LISTEN})")
    add("--listen-links", metavar="HOST:PORT", help="a second address that serves the members' private links alone")
    for flag, metavar, what in (
        ("rpc", "URL", "the Ethereum node"),
        ("deployment", "FILE", "the contracts' addresses"),
    ):
        variable = f"ALLMEND_{flag.upper()}"
        add(
            f"--{flag}", default=os.environ.get(variable), metavar=metavar, help=f"for markets: {what} (or ${variable})"
        )
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    from allmend_chain.errors import InputError
    from allmend_node.admin import links
    from allmend_node.admin.home import AdminHome
    from allmend_node.admin.office import Office
    from allmend_node.ethereum.contracts import Contracts
    from allmend_node.portal.admin.app import admin_pages
    from allmend_node.portal.admin.desk import Premises
    from allmend_node.portal.admin.nodes import attending
    from allmend_node.portal.admin.own import own_pages
    from allmend_node.portal.roots import ADMIN
    from allmend_node.services.site import serving
    from allmend_node.validator.home import split_address

    host, port = split_address(options.listen, "--listen")
    if bool(options.rpc) != bool(options.deployment):
        raise InputError("--rpc and --deployment go together")
    # A fault in the folder shows now, and not as a wrong passphrase.
    if not (home := AdminHome(options.home)).is_empty:
        with Office(options.home):
            home.keystore.public()
    contracts = Contracts(options.rpc, Path(options.deployment)) if options.rpc else None
    if host not in ("127.0.0.1", "::1", "localhost"):
        print("warning: the passphrase and all names travel unencrypted; put a TLS proxy in front", file=sys.stderr)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: sys.exit(0))
    premises = Premises(home, contracts)
    own = own_pages(premises)
    with attending(premises), ExitStack() as servers:
        url = servers.enter_context(serving(ADMIN, admin_pages(premises), host, port, {links.ROOT: own}))
        if listen_links := getattr(options, "listen_links", None):
            address = servers.enter_context(serving(links.ROOT, own, *split_address(listen_links, "--listen-links")))
            print(f"The members' links are served at {address}", file=sys.stderr)
        if home.is_empty:
            print(
                f"{home.path} holds no community yet. To start one, open {url}sign-in?code={premises.founding_code}",
                flush=True,
            )
        else:
            print(f"The admin's pages are at {url}", flush=True)
        signal.pause()
    return 0
