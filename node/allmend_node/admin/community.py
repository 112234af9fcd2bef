"""What the admin's folder says of the community itself, with or without a chain."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path

import tomlkit

from allmend_chain.errors import InputError
from allmend_chain.files import write_file
from allmend_node.billing.members import MAX_TEXT
from allmend_node.billing.regimes import REGIMES, example_values
from allmend_node.common.sentences import sentence
from allmend_node.common.settings import FORMAT, Section
from allmend_node.common.zones import DEFAULT_ZONE, find_zone


@dataclass(frozen=True)
class Community:
    name: str = "Allmend"
    # One of REGIMES, or empty.
    regime: str = ""
    currency: str = "CHF"
    zone: str = DEFAULT_ZONE
    # Where members reach this machine, for their private links.
    links_url: str = ""
    # These three hold for all kept readings, and mean what the reader's flags do.
    main_meter: str = ""
    exclude: tuple[str, ...] = ()
    spread: bool = False

    def check(self) -> None:
        if not self.name.strip() or not self.name.isprintable() or len(self.name) > MAX_TEXT:
            raise InputError(sentence("the name must be one line of at most {most} characters", most=MAX_TEXT))
        if self.regime not in ("", *REGIMES):
            raise InputError(f"the regime must be one of {', '.join(REGIMES)}")
        if not re.fullmatch("[A-Z]{3}", self.currency):
            raise InputError(sentence("the currency must be a code such as CHF or EUR"))
        if not re.fullmatch(r"(https?://[A-Za-z0-9.:\[\]-]{1,200})?", self.links_url):
            raise InputError(sentence("the web address must look like https://energy.example.org, with no path"))
        find_zone(self.zone)

    def save(self, path: Path) -> None:
        self.check()
        write_file(path, tomlkit.dumps({"format": FORMAT} | asdict(self)), private=True)

    @classmethod
    def load(cls, path: Path) -> "Community":
        file, usual = Section.load(path), cls()
        texts = {name: file.get(name, str, value) for name, value in asdict(usual).items() if isinstance(value, str)}
        community = cls(**texts, exclude=file.texts("exclude", ()), spread=file.get("spread", bool, False))
        file.refuse_unknown_keys()
        try:
            community.check()
        except InputError as error:
            file.fail(str(error))
        return community


def community_for(name: str, regime: str, currency: str = "", zone: str = "") -> Community:
    """The currency and the time zone are the regime's, unless they are given."""
    usual = example_values(regime) if regime in REGIMES else {}
    currency, zone = currency or usual.get("currency", "CHF"), zone or usual.get("timezone", DEFAULT_ZONE)
    community = Community(name.strip(), regime, currency.upper(), zone)
    community.check()
    return community
