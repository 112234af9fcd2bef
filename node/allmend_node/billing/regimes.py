"""The kinds of community that the law provides for. Each has an example of a tariff file."""

import tomllib
from decimal import Decimal
from importlib.resources import files
from typing import Any

REGIMES = ("zev", "leg", "at-eeg", "de-sharing", "fr-acc")


def example_text(regime: str | None) -> str:
    """Without a regime, the file that shows every scheme."""
    return files(__package__).joinpath(f"examples/{regime}.toml" if regime else "example.toml").read_text("utf-8")


def example_values(regime: str) -> dict[str, Any]:
    return tomllib.loads(example_text(regime), parse_float=Decimal)
