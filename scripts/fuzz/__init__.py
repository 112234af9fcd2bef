"""Fuzz targets for the parsers that we wrote. A target raises only where it has found a fault."""

from collections.abc import Callable

# What takes the bytes, and what gives inputs to start from.
Target = tuple[Callable[[bytes], None], Callable[[], list[bytes]]]
