import argparse
import functools
import re
from pathlib import Path

import pytest

from allmend_node.cli import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@functools.cache
def parser_of(*words):
    """The parser of the command that the words begin with."""
    if not words:
        return build_parser()
    parser = parser_of(*words[:-1])
    if (action := getattr(parser, "_action", None)) and action[0] == words[-1]:
        return action[1]
    choices = next((each.choices for each in parser._actions if isinstance(each, argparse._SubParsersAction)), None)
    return parser if choices is None else choices[words[-1]]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_and_their_flags_exist(page):
    for line in re.findall(r"(?:^|`)allmend ([a-z][^`\n#|]*)", page.read_text().replace("\\\n", ""), re.MULTILINE):
        parser = parser_of(*line.partition(" --")[0].split())
        assert set(re.findall(r" (--[a-z][\w-]*)", line)) <= parser._option_string_actions.keys(), line


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_readmes_figures_are_those_of_the_performance_page():
    def table(page, heading):
        section = page.read_text().partition(f"\n## {heading}\n")[2].partition("\n#")[0]
        lines = [line for line in section.splitlines() if line.startswith("| ")]
        rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
        return {row[0]: dict(zip(rows[0][1:], row[1:], strict=True)) for row in rows[1:]}

    headlines, measured = table(PAGES[0], "Figures"), table(ROOT / "docs" / "performance.md", "At a glance")
    assert headlines
    for measure, figures in headlines.items():
        assert figures.items() <= measured[measure].items(), measure
