"""A refusal that one of the reader's flags settles, with the question as data for a form."""

from collections.abc import Iterable
from dataclasses import dataclass

from allmend_chain.errors import InputError


@dataclass(frozen=True)
class Question:
    option: str  # the flag, such as "--unit"
    choices: tuple[str, ...]  # its likely values
    subjects: tuple[str, ...] = ()  # for --column, the titles: each is answered as TITLE=CHOICE


class Unclear(InputError):
    def __init__(self, message: str, option: str, choices: Iterable[str], subjects: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.question = Question(option, tuple(choices), tuple(dict.fromkeys(subjects)))

    def __reduce__(self) -> tuple[object, ...]:
        return Unclear, (str(self), self.question.option, self.question.choices, self.question.subjects)


def error_at(place: str, error: InputError) -> InputError:
    """The same refusal, with its place in front."""
    message = f"{place}: {error}"
    if isinstance(error, Unclear):
        return Unclear(message, error.question.option, error.question.choices, error.question.subjects)
    return InputError(message)
