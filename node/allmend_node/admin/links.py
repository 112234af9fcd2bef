"""Private links, by which a member sees their own invoices and curves. Only each link's hash is kept."""

import hashlib
import secrets
import sqlite3
from contextlib import closing
from typing import NamedTuple

from allmend_apps.calendar import DAY_SECONDS
from allmend_chain.database import open_database
from allmend_chain.errors import InputError
from allmend_node.admin.home import AdminHome

FORMAT = 1
ROOT = "/own"
USUAL_DAYS, MAX_DAYS = 60, 400
_SCHEMA = "CREATE TABLE links (digest BLOB PRIMARY KEY, member INTEGER NOT NULL, expires INTEGER NOT NULL)"


class Link(NamedTuple):
    member: int
    expires: int


def new_link(home: AdminHome, member: int, now: float, days: int = USUAL_DAYS, origin: str = "") -> str:
    """The member's earlier links go on working. `origin` holds where the community names no address."""
    origin = home.community().links_url or origin
    if not origin:
        raise InputError(f"say where members reach this machine: `links_url` in {home.community_file}")
    if not 0 < days <= MAX_DAYS:
        raise InputError(f"a link holds for 1 to {MAX_DAYS} days")
    secret = secrets.token_urlsafe(24)
    with _opened(home) as links:
        links.execute("DELETE FROM links WHERE expires <= ?", (now,))
        links.execute("INSERT INTO links VALUES (?, ?, ?)", (_digest(secret), member, int(now) + days * DAY_SECONDS))
    return f"{origin}{ROOT}/{secret}"


def find_link(home: AdminHome, secret: str, now: float) -> Link | None:
    if not home.links_file.exists():
        return None
    with _opened(home) as links:
        query = "SELECT member, expires FROM links WHERE digest = ? AND expires > ?"
        row = links.execute(query, (_digest(secret), now)).fetchone()
    return Link(*row) if row else None


def last_expiry(home: AdminHome, member: int, now: float) -> int | None:
    """None if no link of the member's works."""
    with _opened(home) as links:
        query = "SELECT max(expires) FROM links WHERE member = ? AND expires > ?"
        expires: int | None = links.execute(query, (member, now)).fetchone()[0]
    return expires


def revoke_links(home: AdminHome, member: int) -> int:
    """Returns how many there were."""
    if not home.links_file.exists():
        return 0
    with _opened(home) as links:
        return links.execute("DELETE FROM links WHERE member = ?", (member,)).rowcount


def _opened(home: AdminHome) -> "closing[sqlite3.Connection]":
    return closing(open_database(home.links_file, b"AlmL", FORMAT, _SCHEMA))


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()
