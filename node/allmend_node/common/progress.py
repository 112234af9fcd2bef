"""Progress on stderr: a bar on a terminal, and an occasional line in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

# Gets how much is done, and how much there is.
Progress = Callable[[int, int], object]


@contextmanager
def progress_bar(title: str) -> Iterator[Progress]:
    seconds = 0.2 if sys.stderr.isatty() else 15
    layout = "{desc:<8} {percentage:3.0f}%|{bar:30}| {elapsed}"
    with tqdm(desc=title, total=1, bar_format=layout, mininterval=seconds, miniters=0, delay=seconds) as bar:

        def advance(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield advance
