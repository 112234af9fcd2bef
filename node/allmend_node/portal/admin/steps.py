"""The steps that a community without a chain takes once, before its first invoices."""

from typing import NamedTuple

from allmend_node.admin.home import AdminHome
from allmend_node.admin.kept_readings import kept_days


class Step(NamedTuple):
    name: str
    path: str
    done: bool


def first_steps(home: AdminHome) -> list[Step]:
    """None once all are taken."""
    if home.has_chain:
        return []
    with home.members() as table:
        has_members = bool(table.all())
    steps = [
        Step("tariff", "/tariffs/new", home.tariff_file.exists()),
        Step("sender", "/billing/sender", home.issuer_file.exists()),
        Step("members", "/members", has_members),
        Step("readings", "/files", bool(kept_days(home))),
    ]
    return [] if all(step.done for step in steps) else steps


def next_step(home: AdminHome, otherwise: str) -> str:
    return next((step.path for step in first_steps(home) if not step.done), otherwise)
