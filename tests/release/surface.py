"""Lists what programs can be written against, one line for each thing.

`python -m tests.release.surface FOLDER` writes the lists of a new release.
"""

import argparse
import enum
import importlib
import inspect
import pkgutil
import sys
import tempfile
from functools import cached_property
from pathlib import Path
from unittest.mock import MagicMock

from allmend_node.cabinet.api import create_app
from fastapi import FastAPI
from starlette.routing import Mount

from allmend_node.admin.home import AdminHome
from allmend_node.cli import build_parser
from allmend_node.validator.home import Settings, ValidatorHome
from tests.support.local_chain import LocalChain

PACKAGES = ("allmend_chain", "allmend_apps", "allmend_node")


def commands(parser=None, words="allmend"):
    """Each command, flag, positional argument and choice. A line that starts with `needs` names a required one."""
    parser, position = parser or build_parser(), 0
    yield words
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, below in action.choices.items():
                yield from commands(below, f"{words} {name}")
        elif not isinstance(action, argparse._HelpAction):
            position += not action.option_strings
            names = action.option_strings or [f"<{position}>"]
            if action.required and action.nargs != "*":
                yield f"needs {words} {names[0]}"
            for name in names:
                yield f"{words} {name}"
                yield from (f"{words} {name} takes {count}" for count in _counts(action.nargs))
                yield from (f"{words} {name} = {choice}" for choice in action.choices or ())


def _counts(nargs):
    return {None: [1], "?": [0, 1], "+": [1, "many"], "*": [0, 1, "many"]}.get(nargs, [nargs])


def routes():
    """Each route and query parameter of each server. A line that starts with `needs` names a required parameter."""
    for server, app in _servers():
        while not isinstance(app, FastAPI):
            app = app._app
        for route in app.routes:
            if isinstance(route, Mount):
                yield f"{server} MOUNT {route.path}"
            elif not getattr(route, "include_in_schema", True):
                yield from (f"{server} {method} {route.path}" for method in route.methods - {"HEAD"})
        for path, methods in app.openapi()["paths"].items():
            for method, operation in methods.items():
                yield (line := f"{server} {method.upper()} {path}")
                for parameter in operation.get("parameters", ()):
                    if parameter["in"] == "query":
                        yield f"{line} ?{parameter['name']}"
                        if parameter.get("required"):
                            yield f"needs {line} ?{parameter['name']}"


def _servers():
    """Built as the programs build them. No request is made, so what stands behind them may be a mock."""
    from allmend_node.portal.mount import mount_public_pages

    from allmend_chain.gateway.app import create_gateway
    from allmend_node.portal.admin.app import admin_pages
    from allmend_node.portal.member.app import member_pages
    from allmend_node.portal.public.app import public_pages

    with LocalChain(0, apps=("tariffs", "metering", "prepaid")) as chain, tempfile.TemporaryDirectory() as folder:
        public = chain.ledger, ValidatorHome(Path(folder)), Settings()
        node, premises = MagicMock(), MagicMock(home=MagicMock(AdminHome))
        node.config.token_file = Path(folder, "token")
        node.config.token_file.write_text("t" * 32)
        premises.home.genesis.return_value = chain.genesis
        yield "gateway", mount_public_pages(create_gateway(MagicMock(ledger=chain.ledger), MagicMock()), *public)
        yield "node", create_app(node)
        yield "public-pages", public_pages(*public)
        yield "member-pages", member_pages([MagicMock(account=None)])
        yield "admin-pages", admin_pages(premises)


def signatures():
    """`module:name(parameters)` for each public function, class and method; properties and enum members without."""
    for package in PACKAGES:
        for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
            if "._" not in found.name and not found.name.endswith("_pb2"):
                for name, value in vars(importlib.import_module(found.name)).items():
                    if not name.startswith("_") and getattr(value, "__module__", None) == found.name:
                        yield from (f"{found.name}:{line}" for line in _described(name, value))


def _described(name, value):
    if inspect.isfunction(inspect.unwrap(value)):
        yield name + _parameters(inspect.signature(value))
    elif inspect.isclass(value):
        if issubclass(value, enum.Enum):
            yield from (f"{name}.{member}" for member in value.__members__)
        elif not getattr(value, "_is_protocol", False) and (signature := signature_of(value)):
            yield name + _parameters(signature)
        ours = [base for base in value.__mro__ if base.__module__.startswith(PACKAGES)]
        for member in {member for base in ours for member in vars(base) if _is_public(member)}:
            static = inspect.getattr_static(value, member)
            if isinstance(static, property | cached_property):
                yield f"{name}.{member}"
            elif isinstance(static, classmethod | staticmethod) or inspect.isfunction(static):
                yield f"{name}.{member}{_parameters(signature_of(value, member))}"


def _is_public(member):
    return not member.startswith("_") or member in ("__call__", "__enter__", "__iter__", "__len__", "__contains__")


def signature_of(owner, member=None):
    """As a caller sees it, so without `self`. None for a class that leaves its construction to a built-in one."""
    try:
        signature = inspect.signature(getattr(owner, member) if member else owner)
    except ValueError:
        return None
    if member and inspect.isclass(owner) and inspect.isfunction(inspect.getattr_static(owner, member)):
        return signature.replace(parameters=list(signature.parameters.values())[1:])
    return signature


def _parameters(signature):
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in signature.parameters.values()
    ]
    return str(inspect.Signature(bare)).replace("=Ellipsis", "=...")


if __name__ == "__main__":
    for listing in (commands, routes, signatures):
        with Path(sys.argv[1], f"{listing.__name__}.txt").open("x") as file:
            file.writelines(f"{line}\n" for line in sorted(set(listing())))
