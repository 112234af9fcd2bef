"""What programs were written against in the release is still there, and takes the same calls."""

import importlib
import inspect

import pytest

from tests.release import surface
from tests.support.release import FORMAT_1


def released(listing):
    return (FORMAT_1 / "surface" / f"{listing}.txt").read_text().splitlines()


@pytest.mark.parametrize("listing", ["commands", "routes"])
def test_none_has_gone_and_none_needs_more(listing):
    before, now = set(released(listing)), set(getattr(surface, listing)())
    assert sorted(line for line in before - now if not line.startswith("needs ")) == []
    newly_needed = [line.removeprefix("needs ") for line in now - before if line.startswith("needs ")]
    assert [line for line in newly_needed if line.rpartition(" ")[0] in before] == []


def test_released_calls_still_bind():
    assert {line: fault for line in released("signatures") if (fault := fault_of(line))} == {}


def fault_of(line):
    path, _, parameters = line.partition("(")
    module, _, name = path.partition(":")
    *classes, member = name.split(".")
    owner = importlib.import_module(module)
    for each in classes:
        owner = getattr(owner, each, None)
    if not hasattr(owner, member) and member not in getattr(owner, "__dataclass_fields__", ()):
        return "it has gone"
    return parameters and broken_call(parsed(parameters[:-1]), surface.signature_of(owner, member))


def parsed(parameters):
    return inspect.signature(eval(f"lambda {parameters}: None"))


def broken_call(before, now):
    """Tries the shortest and the longest call, by position and by keyword. Each value is its parameter's name."""
    named = [each for each in before.parameters.values() if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    kinds = [{each.kind for each in signature.parameters.values()} for signature in (before, now)]
    if (kinds[0] - kinds[1]) & {inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD}:
        return "it takes no further arguments any more"
    for given in (named, [each for each in named if each.default is each.empty]):
        for last_kind in (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD):
            by_position = [each.name for each in given if each.kind <= last_kind]
            try:
                bound = now.bind(*by_position, **{each.name: each.name for each in given[len(by_position) :]})
            except TypeError as error:
                return str(error)
            for name, value in bound.arguments.items():
                if isinstance(value, str) and value != name and before.parameters[value].kind:
                    return f"{name} has taken the place of {value}"
    return None


@pytest.mark.parametrize(
    ("before", "now", "holds"),
    [
        ("a, b=1", "a, b=1, c=2, *, d=3", True),
        ("a, *, b", "a=1, b=2", True),
        ("a, /", "x, /", True),
        ("a, b", "b, a", False),
        ("a", "x", False),
        ("a", "a, b", False),
        ("a=1", "a", False),
        ("a, b=1", "a", False),
        ("a, b=1", "a, *, b=1", False),
        ("a, b=1", "a, c=1, b=1", False),
        ("a, *more", "a", False),
    ],
)
def test_the_check_tells_a_break_from_an_addition(before, now, holds):
    assert (broken_call(parsed(before), parsed(now)) is None) == holds
