"""The reader's options as form fields: those that a file leaves open, and those that the admin may overrule."""

import argparse
import json
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from allmend_chain.errors import InputError
from allmend_node.admin.incoming import File
from allmend_node.common.console import Parser
from allmend_node.portal.language import Language
from allmend_node.portal.visit import Visit
from allmend_node.readings.options import DIRECTIONS, UNITS, ReadOptions, add_reader_flags
from allmend_node.readings.questions import Unclear

OVERRULED = {
    "unit": UNITS,
    "direction": DIRECTIONS,
    "stamps": ("start", "end"),
    "values": ("interval", "register"),
    "decimal": ("point", "comma"),
    "date-order": ("dmy", "mdy", "ymd"),
}
_SINGLE = (*OVERRULED, "interval", "timezone", "factor", "on-conflict")
# An answer to each of these is a pair, whose left side is in the field's name.
_PAIRED = ("column", "rename")
_EXCERPT_LINES = 8
_ADVICE = re.compile(r": [^:]*--[a-z][^:]*$")


@dataclass(frozen=True)
class Asked:
    text: str
    # What the reader found, in English.
    finding: str
    # Each field's name, and the column that it is about.
    fields: dict[str, str]
    choices: dict[str, str]
    # How the file begins, if it is text.
    excerpt: str


def asked(t: Language, unclear: Unclear, files: Sequence[File]) -> Asked:
    question = unclear.question
    option = question.option.removeprefix("--")
    fields = {f"{option}.{title}": title for title in question.subjects} or {option: ""}
    choices = {choice: choice_text(t, option, choice) for choice in question.choices}
    excerpt = next((_beginning(file.content) for file in files if str(unclear).startswith(f"{file.name}: ")), "")
    return Asked(t(f"ask.{option}"), _ADVICE.sub("", str(unclear)), fields, choices, excerpt)


def _beginning(content: bytes) -> str:
    head = content[:4096]
    text = head.decode(json.detect_encoding(head), "replace")
    return "" if "\0" in text else "\n".join(line[:200] for line in text.splitlines()[:_EXCERPT_LINES])


def choice_text(t: Language, option: str, choice: str) -> str:
    if option == "interval":
        return t("answer.minutes", minutes=choice)
    return t(key) if (key := f"answer.{choice}") in t.texts else choice


def answers_in(visit: Visit) -> dict[str, str]:
    """By field. A later question's form carries the earlier answers along."""
    names = (name for name in visit.form if name in (*_SINGLE, "options") or name.partition(".")[0] in _PAIRED)
    return {name: visit.field(name) for name in names if visit.field(name)}


def reader_options(answers: dict[str, str]) -> ReadOptions:
    parser = Parser(prog="allmend readings", add_help=False)
    add_reader_flags(parser, may_name_files=False)
    try:
        return ReadOptions.from_flags(parser.parse_args(list(_flags(answers))))
    except (ValueError, argparse.ArgumentError) as error:
        raise InputError(f"the options: {error}") from None


def _flags(answers: dict[str, str]) -> Iterator[str]:
    for name, answer in answers.items():
        option, _, subject = name.partition(".")
        if option == "options":  # the field of release 0.1, which took flags
            yield from shlex.split(answer)
        else:
            yield f"--{option}={subject}={answer}" if subject else f"--{option}={answer}"
