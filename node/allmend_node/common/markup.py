"""Parses XML that comes from outside."""

import re
from sys import intern
from xml.etree.ElementTree import Element, ParseError, fromstring

from allmend_chain.errors import InputError
from allmend_node.common.text import decode

_DECLARATION = re.compile(r"\s*<\?xml[^>]*>")
_DECLARED_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)")


def parse_xml(data: bytes, encoding: str | None = None) -> Element:
    """Tags lose their namespace."""
    declared = _DECLARED_ENCODING.match(data)
    if not encoding and declared and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    text = decode(data, encoding)
    # Entities can only be declared in a DOCTYPE. The parser gets this very text, so no encoding can hide one.
    if "<!DOCTYPE" in text:
        raise InputError("XML with a DOCTYPE is refused, since entities can read files and exhaust memory")
    try:
        root = fromstring(_DECLARATION.sub("", text, count=1))
    except (ParseError, ValueError) as error:
        raise InputError(f"not well-formed XML: {error}") from None
    for element in root.iter():
        element.tag = intern(element.tag.rpartition("}")[2])
    return root
