"""The kinds of community that the law provides for. Each has an example of a tariff file."""

import tomllib
from decimal import Decimal
from importlib.resources import files
from typing import Any

from allmend_node.common.sentences import sentence

REGIMES = ("zev", "leg", "at-eeg", "de-sharing", "fr-acc")


def example_text(regime: str | None) -> str:
    """Without a regime, the file that shows every scheme."""
    return files(__package__).joinpath(f"examples/{regime}.toml" if regime else "example.toml").read_text("utf-8")


def example_values(regime: str) -> dict[str, Any]:
    return tomllib.loads(example_text(regime), parse_float=Decimal)


def misfit_notes(regime: str | None, shared_only: bool) -> list[str]:
    """No refusal: a LEG that takes over its members' whole bills does bill all energy."""
    if not regime or shared_only == (example_values(regime)["bills"] == "shared"):
        return []
    if shared_only:
        return [sentence("the tariff bills shared energy alone, which is unusual for this kind of community")]
    return [sentence("the tariff bills all energy, which is unusual for this kind of community")]
