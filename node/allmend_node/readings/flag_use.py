"""A flag holds for all files of a command. This holds it against what each of them says itself."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from allmend_chain.errors import InputError
from allmend_node.common.sentences import sentence


class Effect(Enum):
    SETTLES = auto()  # the table leaves it open
    AGREES = auto()
    OVERRIDES = auto()  # a weak hint
    YIELDS = auto()  # to a clear statement


class FlagUse(NamedTuple):
    flag: str  # with its value
    effect: Effect
    said: str | None  # by the table
    titles: tuple[str, ...]


def require_sound(uses: Mapping[FlagUse, str]) -> None:
    """`uses` has a file for each. A flag must be right for some table, and must not turn one it was not meant for."""
    for use, file in uses.items():
        others = [other for other in uses if other.flag == use.flag]
        if use.effect is Effect.YIELDS and all(other.effect is Effect.YIELDS for other in others):
            raise InputError(
                sentence(
                    "{file} says {said}, against {flag}: leave the flag out, or correct the file",
                    file=file,
                    said=use.said,
                    flag=use.flag,
                )
            )
        for other in others if use.effect is Effect.OVERRIDES else ():
            if other.effect is Effect.SETTLES and other.titles != use.titles:
                raise InputError(
                    sentence(
                        "{flag} is needed for {other}, but {file} suggests {said}: read them apart, "
                        "or save the flag for one kind with --save-layout and pass --layout",
                        flag=use.flag,
                        other=uses[other],
                        file=file,
                        said=use.said,
                    )
                )
