"""What is known about some tables beyond what they say themselves. To teach the reader another, add a line."""

from collections.abc import Iterable
from dataclasses import dataclass

from allmend_node.common.sentences import sentence
from allmend_node.readings.words import words


@dataclass(frozen=True)
class Format:
    name: str = ""
    titles: tuple[str, ...] = ()  # all must be there: in lower case, without accents and punctuation
    zone: str | None = None
    date_order: str | None = None
    stamps: str | None = None
    unit: str | None = None
    direction: str | None = None
    is_tidy: bool = False
    is_readings: bool = True


FORMATS = (
    Format(sentence("Allmend's tallies.csv"), ("timestamp", "meters", "buy price"), is_readings=False),
    Format("the tidy CSV", ("timestamp", "meter", "import wh"), stamps="start", is_tidy=True),
    Format("the tidy CSV", ("timestamp", "meter", "export wh"), stamps="start", is_tidy=True),
    Format("Enedis", ("horodate", "valeur"), "Europe/Paris", "dmy", stamps="end"),
    Format("e-distribuzione", ("giorno", "00 00 00 15"), "Europe/Rome", "dmy", unit="kWh"),
    Format("Fluvius", ("register", "volume", "validation status"), "Europe/Brussels", "dmy"),
    Format("Fluvius", ("register", "volume", "validatiestatus"), "Europe/Brussels", "dmy"),
    Format(
        "Netz Niederösterreich",
        ("messzeitpunkt", "gemessene menge kwh"),
        "Europe/Vienna",
        "dmy",
        stamps="end",
        direction="export",
    ),
    Format("Netz Niederösterreich", ("messzeitpunkt",), "Europe/Vienna", "dmy", stamps="end"),
)


def format_of(titles: Iterable[str]) -> Format:
    found = {" ".join(words(title)) for title in titles}
    return next((known for known in FORMATS if found.issuperset(known.titles)), Format())
