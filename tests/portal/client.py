"""The pages in this process, with no browser."""

import html
import re

from fastapi import FastAPI
from fastapi.testclient import TestClient

from allmend_node.services.mount import mount_pages
from tests.portal.browser import plain


def client_of(root, pages):
    app = mount_pages(FastAPI(), root, lambda: pages)
    return TestClient(app, f"http://testserver{root}", follow_redirects=False)


def token_in(reply):
    return re.search(r'name="token" value="(\w+)"', reply.text)[1]


def words(reply):
    return plain(html.unescape(re.sub(r"<[^>]*>", " ", reply.text)))
