"""What the words in titles and labels mean, in English, German, French, Italian and Dutch.

Each pattern matches one whole word, in lower case and without accents.
"""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from allmend_node.readings.options import UNITS


def _any(*alternatives: str) -> re.Pattern[str]:
    return re.compile("|".join(" ".join(alternatives).split()))


# What crosses the meter, before what a household uses or makes: a PV portal lists both.
_DIRECTIONS = (
    ("net", 3, _any(r"saldo saldiert\w* signed")),
    ("export", 2, _any(
        r"export(s|ed|ee?|ation)? feed feedin fed injected sold returned",
        r"\w*einspeis\w* eingespeist\w* \w*r(u|ue)ck(liefer|speis)\w* \w*(u|ue)berschuss\w* abgabe",
        r"inject\w* refoul\w* surplus immess[ao] immission[ei] teruglever\w* teruggeleverd invoeding",
    )),
    ("import", 2, _any(
        r"import(s|ed|ee?|ation)? offtake supply purchased bought withdrawal \w*bezug\w* bezogen\w* entnahme",
        r"soutir\w* prelev\w* preliev[oi] afname levering",
    )),
    ("export", 1, _any(r"produ[ck]tion produced generat(ion|ed) \w*erzeugung produzione prodotta productie opwek\w*")),
    ("import", 1, _any(r"consum(ption|ed|o|i|ata) usage load demand \w*verbrauch\w* consomm\w* conso \w*verbruik")),
)  # fmt: skip
_NET = _any("net netto nette")
_SOLAR = _any(r"pv\d* solar\w* photovolta\w* fotovolta\w*")
_OTHER_QUANTITY = _any(
    r"[km]?varh? kvah? \w*blind\w* rea[ct]t[ie]\w* indu[ck]t\w* [ck]apa[cz]it\w* m3 gas gaz water wasser",
    r"prices? \w*preis prix prezzo prijs costs? \w*kosten cout costo importo betrag montant bedrag",
    r"chf eur gbp rp cts? pence volt\w* \w*spannung tension[e]? temp temperat\w* co2 soc percent prozent",
    r"maxim\w* minim\w* pmax restnetzbezug rest(ue|u)berschuss eigen\w* auto(consom|consum)\w* self ideell\w*",
    r"gemeinschafts\w* factor faktor \w*wandler\w* created updated erstellt",
)
_NOT_A_VALUE = _any(
    r"\w*nummer number nr no row zeile pos position seq sequence step pas interval+e? intervallo minutes minuten",
    "duration dauer year jahr month monat week woche weekday wochentag hour stunde unnamed dst offset",
)
_REGISTER = _any(
    r"\w*(hler|register|meter|teller)st(a|ae)nd\w* stand index cumul\w* kumul\w* odometer letturae? letture counter"
)
_REGISTER_PHRASE = re.compile(r"(meter|register)[ _]?read")
_BAND = _any(
    r"ht nt hp hc t[1-4] f[1-3] (hoch|nieder)tarif tarif+[1-4] day night tag nacht dag jour nuit",
    "peak offpeak off pleines? creuses? normaal dal piek hoog laag",
)
_FILLER = _any(
    r"(mess|last)?werte? values? valeurs? valor[ei] waarde volume \w*menge quantit\w* amount total\w* gesamt summe?",
    r"(wirk)?energ(y|ie|ia) (wirk)?leistung power puissance potenza vermogen active? attiva actieve strom",
    r"electricity lastgang profile? courbe charge mean average avg mittlere moyenne gemessene?r? measured readings?",
    "in en ins im vom von aus dem der ans from to the of de du la au dalla di van",
    "einheitstarif grid netz reseau rete read obis",
    # These are import for some utilities and export for others.
    "delivered received lieferung geliefert out",
)
METER_RANKS = (
    _any(
        r"\w*(hl|mess)punkt\w* zp messlokation marktlokation melo malo",
        r"ean pod prm pdl cups mp(an|rn) metering\w* mesure",
    ),
    _any(r"meter(id|nummer|name)? z(a|ae)hler(nummer|nr|id)? compteur contatore contador misuratore matricola"),
    _any(
        "member household house home customer participant site mitglied haushalt haus wohnung kunde teilnehmer anlage",
        "membre client menage utente cliente klant deelnemer name nom nome naam",
    ),
    _any("id"),
)
_IDENTIFIER = _any("id identifiant identifier code codice number nummer numero nr no n name serial point de du di")
TIME = _any(
    r"\w*(date|datum|time|zeit|tijd)\w* data day tag jour giorno dag heure ora orario period[eo]? interval+[eo]?",
    "ts epoch unix utc start begin beginn end ende from to von bis debut fin inizio fine van tot",
)
TIME_OF_DAY = _any(
    r"h q qh hhmm time (uhr)?zeit tijd hours? (viertel)?stunde heure ora orario hora uur",
    "period[eo]? interval+[eo]? slot quarter quart quarto kwartier",
)
MINUTE = _any("min minut[eio]? minutes minuten minuut")
PHASE = re.compile(r"(?:(?:phase|fase) )?l([123])|(?:phase|fase) ?([123abc])")
_START = _any(r"start\w* \w*beginn? begin\w* anfang from von ab debut inizio dalle dal van vanaf")
_END = _any(r"end(ing|time|date|\w*zeit\w*|datum)? \w*ende to until till bis fin fine alle al tot eind\w*")
DIRECTION = _any(r"\w*(direction|richtung|richting) direzione verso sens obis\w*")
STATUS = _any(r"\w*status quality qualita(e?t)? qualite kwaliteit stato statut messart \w*methode? validation flag")
ESTIMATED = _any(
    r"est estim\w* substit\w* interpol\w* calculated ersatz\w* gesch(a|ae)tzt\w* \w*rechne\w*",
    "stimat[ao] geschat l[23] e 56",
)
PROVISIONAL = _any(r"provis\w* provvis\w* prelim\w* tempor\w* vorl(a|ae)ufig\w* voorlopig\w* t 21")
MISSING = _any(r"missing invalid fehl\w* ung(u|ue)ltig gest(o|oe)rt manquante? invalide mancante ontbre\w* ongeldig f")
MEASURED = _any(
    r"ok val valid\w* measured read actual real\w* final gemessen\w* wahr\w* g(u|ue)ltig messwert reel\w* mesuree?",
    r"misurat[ao] effettiv[ao] uitgelezen gevalideerd gemeten consumption verbruik l1 w 0",
)

_WORD = re.compile(r"[^\W_]+")
METERING_POINT = re.compile(r"(?<![^\W_])([A-Z]{2}[\dX]{5}[\dA-Z]{26}|IT\d{3}E\d{8}|\d{18})(?![^\W_])", re.IGNORECASE)
_OBIS = re.compile(r"(?<![\d.])(?:1-\d+:)?(\d\d?)\.([4-9]|29)\.(\d)(?:[.*]255)?(?![\d.])")
_SIGNED = re.compile(r"(?<![^\W_])(?:[AP]([+-])|([+-])[AP])(?![^\W_])", re.IGNORECASE)
_SPACED_UNIT = re.compile(r"(?<![^\W_])(k[ _]?w([ _/]?h)?|m[ _]wh)(?![^\W_])", re.IGNORECASE)
_UNIT_OF = {unit.lower(): unit for unit in UNITS} | {"watt": "W", "watts": "W", "kilowatt": "kW"}


@dataclass(frozen=True)
class Meaning:
    """What a title or a label says about the values under it."""

    direction: str | None = None
    certainty: int = 0
    unit: str | None = None
    is_register: bool = False
    has_register_code: bool = False  # such as 1.8.0, which portals also put over the energy of each interval
    band: str = ""  # a tariff register; bands add up
    is_other: bool = False  # not active energy
    name: str = ""  # the words that are left, which may be a meter's


def fold(text: str) -> str:
    if text.isascii():
        return text.lower()
    return "".join(sign for sign in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(sign))


def words(text: str) -> list[str]:
    return _WORD.findall(fold(text))


def says(pattern: re.Pattern[str], text: str) -> bool:
    return any(map(pattern.fullmatch, words(text)))


def meter_rank(title: str) -> int | None:
    """For the title of a column that names meters: 0 for the most reliable kind."""
    patterns = (*METER_RANKS, _IDENTIFIER)
    if not all(any(pattern.fullmatch(word) for pattern in patterns) for word in words(title)):
        return None
    return next((rank for rank, pattern in enumerate(METER_RANKS) if says(pattern, title)), None)


def edge_of(title: str) -> str | None:
    """Whether the title is that of an interval's "start" or "end"."""
    start = says(_START, title) or fold(title) in ("de", "du", "da")
    end = says(_END, title) or fold(title) in ("a", "au")
    return None if start == end else "start" if start else "end"


def is_tick_title(title: str) -> bool:
    """Of a column that is ticked where a value is an estimate."""
    return len(title) > 3 and not says(STATUS, title) and says(ESTIMATED, title) and not says(MEASURED, title)


def is_bookkeeping(title: str) -> bool:
    """A row number, a duration and the like."""
    found = [word for word in words(title) if not word.isdigit()]
    is_about = [bool(_NOT_A_VALUE.fullmatch(word)) for word in found if not _FILLER.fullmatch(word)]
    return title == "#" or (any(is_about) and all(is_about) and not meaning_of(title).unit)


@lru_cache(maxsize=4096)
def meaning_of(text: str) -> Meaning:
    text = re.sub(r"(?i)wh/h", "W", text)
    text = _SPACED_UNIT.sub(lambda unit: re.sub("[ _/]", "", unit[0]), unicodedata.normalize("NFC", text))
    obis, signed, point = _OBIS.search(text), _SIGNED.search(text), METERING_POINT.search(text)
    rest = _SIGNED.sub(" ", _OBIS.sub(" ", text))
    found = words(rest)
    directions = [(certainty, direction) for direction, certainty, pattern in _DIRECTIONS if says(pattern, rest)]
    if signed:
        directions.append((2, "import" if "+" in signed[0] else "export"))
    if obis and obis[1] in ("1", "2", "16"):
        directions.append((3, {"1": "import", "2": "export", "16": "net"}[obis[1]]))
    if says(_NET, rest) and all(certainty < 2 and direction == "import" for certainty, direction in directions):
        directions.append((2, "net"))
    if not directions and says(_SOLAR, rest):
        directions.append((1, "export"))
    certainty = max((certainty for certainty, _ in directions), default=0)
    best = {direction for level, direction in directions if level == certainty}
    units = [_UNIT_OF[word] for word in found if word in _UNIT_OF]
    band = " ".join(word for word in found if _BAND.fullmatch(word))
    numbered = re.search(r"\btari(?:f+|ef) (\d)\b", " ".join(found))
    is_peak = "max" in found and any(unit.endswith("W") for unit in units)
    return Meaning(
        direction=best.pop() if len(best) == 1 else None,
        certainty=certainty,
        unit=units[-1] if units else None,
        is_register=bool(says(_REGISTER, rest) or _REGISTER_PHRASE.search(fold(rest))),
        has_register_code=bool(obis and obis[2] == "8"),
        band=obis[3].strip("0") if obis else numbered[1] if numbered else band,
        is_other=says(_OTHER_QUANTITY, rest)
        or is_peak
        or "%" in rest
        or bool(obis and (certainty < 3 or obis[2] in "467")),
        name=point[0] if point else _name_in(re.sub(r"(?i)tari(f+|ef)[ _]\d", " ", rest)),
    )


def _name_in(text: str) -> str:
    known = (*(pattern for _, _, pattern in _DIRECTIONS), _NET, _REGISTER, _BAND, _FILLER)
    unknown = [
        found
        for found in _WORD.finditer(text)
        if fold(found[0]) not in _UNIT_OF and not any(pattern.fullmatch(fold(found[0])) for pattern in known)
    ]
    return text[unknown[0].start() : unknown[-1].end()] if unknown else ""
