"""What the words in titles and labels mean, in English, German, French, Italian, Dutch and Spanish.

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
        r"vertid[ao]s? excedentes? excedentaria exportad[ao] exportacion inyect\w* inyeccion saliente",
    )),
    ("import", 2, _any(
        r"import(s|ed|ee?|ation)? offtake supply purchased bought withdrawal \w*bezug\w* bezogen\w* entnahme",
        r"soutir\w* prelev\w* preliev[oi] afname levering importad[ao] importacion entrante",
    )),
    ("export", 1, _any(
        r"produ[ck]tion produced generat(ion|ed) \w*erzeugung produzione prodotta productie opwek\w*",
        "generad[ao] generacion produccion producida",
    )),
    ("import", 1, _any(
        r"consum(ption|ed|os?|i|ata|ida) usage load demand \w*verbrauch\w* consomm\w* conso \w*verbruik",
    )),
)  # fmt: skip
_NET = _any("net netto nette")
_SOLAR = _any(r"pv\d* solar\w* photovolta\w* fotovolta\w*")
_OTHER_QUANTITY = _any(
    r"[km]?varh? kvah? \w*blind\w* rea[ct]t[ie]\w* indu[ck]t\w* [ck]apa[cz]it\w* m3 gas gaz water wasser",
    r"(erd|aard)gas gas(verbrauch|verbruik|bezug) (kalt|trink)?wasser(verbrauch)? eau acqua agua therms? gj",
    r"(fern|nah)?w(a|ae)rme (stads)?warmte chaleur calore? precio costes?",
    r"prices? \w*preis prix prezzo prijs costs? \w*kosten cout costo importo betrag montant bedrag",
    r"chf eur gbp rp cts? pence volt\w* \w*spannung tension[e]? temp temperat\w* co2 soc percent prozent",
    r"maxim\w* minim\w* pmax eigen\w* autocons\w* self ideell\w*",
    r"gemeinschafts\w* factor faktor \w*wandler\w* created updated erstellt",
    r"vorjahr\w* vergleich\w* neighbou?rhood benchmark",
)
_NOT_A_VALUE = _any(
    r"\w*nummer number nr no row zeile pos position seq sequence step pas interval+e? intervallo minutes minuten",
    "duration dauer year jahr month monat week woche weekday wochentag hour stunde unnamed dst offset",
)
_REGISTER = _any(
    r"\w*(hler|register|meter|teller)st(a|ae)nd\w* stand index cumul\w* kumul\w* odometer letturae? letture counter",
    "lecturas? acumulad[ao]",
)
_REGISTER_PHRASE = re.compile(r"(meter|register)[ _]?read")
_BAND = _any(
    r"ht nt hp hc t[1-4] f[1-3] (hoch|nieder)tarif tarif+[1-4] day night tag nacht dag jour nuit",
    "peak offpeak off pleines? creuses? normaal dal piek hoog laag punta llano valle",
)
_BAND_PHRASE = re.compile(
    r"\b(?:(?:tari(?:f+a?|ef)|rate|telwerk|fascia|periodo) (\d)"
    r"|(low|high|normal|hoch|nieder|haut|bas|alta|bassa) (?:tarif+a?|rate)"
    r"|(?:tarif+a?) (low|high|normal|hoch|nieder|haut|bas|alta|bassa))\b".replace(" ", "[ _-]"),
    re.IGNORECASE,
)
# How a grid operator splits a community member's energy: (the title, its direction, the part). "taking part" is the
# energy times the member's participation factor, and "untaken" is what the community left of that.
_CHANNELS = tuple(
    (re.compile(pattern), direction, part)
    for pattern, direction, part in (
        (r"\b9 0 g 0(2|3r)\b|eigendeckung (aus )?erneuerb|anteil gemeinschaft|ideelle", None, "other"),
        (r"\b1 9 0 g 01t\b|verbrauch .*teilnahmefaktor", None, "other"),
        (r"\bg 01t\b|erzeugung .*teilnahmefaktor", "export", "taking part"),
        (r"\b2 9 0 p 01t\b|restue?berschuss", "export", "untaken"),
        (r"eigendeckung teilnehmer", "export", "shared"),
        (r"\b9 0 g 03\b|eigendeckung", "import", "shared"),
        (r"\b1 9 0 p 01\b|restnetzbezug|restbezug|reststrom", "import", "rest"),
        (r"\b2 9 0 p 01\b|gemeinschaftsue?berschuss", "export", "rest"),
        (r"\b1 9 0 g 01\b|gesamtverbrauch lt messung", "import", ""),
        (r"\b2 9 0 g 01\b|gesamte gemeinschaftliche erzeugung", "export", ""),
    )
)
_FILLER = _any(
    r"(mess|last)?werte? values? valeurs? valor[ei] waarde volume \w*menge quantit\w* amount total\w* gesamt summe?",
    r"(wirk)?energ(y|ie|ia) (wirk)?leistung power puissance potenza vermogen active? attiva actieve strom",
    r"electricity lastgang profile? courbe charge mean average avg mittlere moyenne gemessene?r? measured readings?",
    "in en ins im vom von aus dem der das ans from to the of de du la le au vers depuis dalla verso di van naar het",
    r"electricidad elektriciteit elektrizitat electricite elettricita activa potencia valor red periodo real",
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
        "membre client menage utente cliente klant deelnemer name nom nome naam vivienda socio nombre",
    ),
    _any("id"),
)
_IDENTIFIER = _any("id identifiant identifier code codice number nummer numero nr no n name serial point de du di")
TIME = _any(
    r"\w*(date|datum|time|zeit|tijd)\w* data day tag jour giorno dag heure ora orario period[eo]? interval+[eo]?",
    "ts epoch unix utc start begin beginn end ende from to von bis debut fin inizio fine van tot",
    r"fecha\w* hora dia inicio desde hasta",
)
TIME_OF_DAY = _any(
    r"h q qh hhmm time (uhr)?zeit tijd hours? (viertel)?stunde heure ora orario hora uur",
    "period[eo]? interval+[eo]? slot quarter quart quarto kwartier",
)
MINUTE = _any("min minut[eio]? minutes minuten minuut")
PHASE = re.compile(r"(?:(?:phase|fase) )?l([123])|(?:phase|fase) ?([123abc])")
_START = _any(r"start\w* \w*beginn? begin\w* anfang from von ab debut inizio dalle dal van vanaf inicio desde")
_END = _any(r"end(ing|time|date|\w*zeit\w*|datum)? \w*ende to until till bis fin fine alle al tot eind\w* hasta")
DIRECTION = _any(r"\w*(direction|richtung|richting) direzione verso sens sentido obis\w* flow\w*")
UNIT = _any(r"units? uom \w*einheit unite unita \w*eenheid unidad(es)? me dim dimension")
MEDIUM = _any("medium commodity sparte energie(art|trager|soort) fuel utility fluide")
KIND = _any(r"type? tipo art soort produ[ck]t \w*tari(f+a?|ef) rate register channel kanal canal")
OTHER_MEDIUM = _any(r"(erd|aard)?gas gaz water wasser eau acqua agua (fern)?w(a|ae)rme warmte heat")
COMMUNITY = _any(r"\w*gemeinschaft\w* eigendeckung community communaute comunita comunidad")
ELECTRICITY = _any(r"\w*strom\w* ele[ck]tri\w* elettric\w* elec stroom power luz luce")
TOTAL = _any(
    r"(sub|zwischen)?(tota+l\w*|summe?|somme|somma|suma) \w*summe gesamt\w* average mittelwert moyenne m(ax|in)\w*"
)
# In the name of what is worked out from several meters.
SUM = _any(
    r"(sub)?tota+l(s|e|es|i)? sum som somme somma suma summen? (gesamt|zwischen|end)summe insgesamt overall",
    r"gesamt(e|\w*verbrauch|\w*bezug|einspeisung|erzeugung|energie)? durchschnitt mittelwert",
)
PERIOD = _any(r"years? jahr annee anno jaar month vormonat vorwoche vortag previous precedente? vorige?")
STATUS = _any(
    r"\w*status quality \w*qualita(e?t)? qualite kwaliteit stato statut messart \w*methode? validation flag",
    r"\w*g(u|ue)te estado calidad metodo\w*",
)
ESTIMATED = _any(
    r"est estim\w* substit\w* interpol\w* calculated ersatz\w* gesch(a|ae)tzt\w* \w*rechne\w*",
    "stimat[ao] geschat l[23] e 56",
    # Values that the operator does not vouch for.
    r"fraglich\w* zweifel\w* unsicher\w* [ui][nm]plausib\w* doubtful questionable suspect\w* uncertain unreliable",
    r"un(validated|verified|checked) ungepr(u|ue)ft\w* douteu\w* incert\w* dubbi[ao] dudos[ao] twijfel\w* prognos\w*",
    r"reconstitu\w* ricostruit[ao] extrapol\w* forecast\w* calcul\w* berekend",
)
NEGATION = _any("not no non nicht keine?r? ohne niet geen pas sans senza sin without")
PROVISIONAL = _any(r"provis\w* provvis\w* prelim\w* tempor\w* vorl(a|ae)ufig\w* voorlopig\w* t 21")
MISSING = _any(
    r"missing invalid error fault\w* fehl(?!erfrei)\w* ung(u|ue)ltig gest(o|oe)rt",
    r"manquante? invalide mancante ontbre\w* ongeldig f",
)
MEASURED = _any(
    r"ok val valid\w* measured read actual real\w* final gemessen\w* wahr\w* g(u|ue)ltig messwert reel\w* mesuree?",
    r"misurat[ao] effettiv[ao] uitgelezen gevalideerd gemeten consumption verbruik l1 w 0",
    "good fehlerfrei plausibel belastbar reliable original verified medid[ao] r 220",
)

_WORD = re.compile(r"[^\W_]+")
# Words that are run together, as in energiaVertida and UsageKwh. A unit stays whole.
_HUMP = re.compile(r"(?<=[a-z][a-jl-z])(?=[A-Z])|(?<=[a-z]k)(?=[A-Z][a-gi-z][a-z])|(?<=[a-z])(?=kW)")
_UNIT_IN_WORDS = re.compile(
    r"(?<![^\W_])(kilo|chilo|mega)?[ -]?(?:watt?s?|vatios?)[ _-]?(hours?|hrs?|stunden?|heures?|or[ae]|horas?|uur|uren)?"
    r"(?![^\W_])",
    re.IGNORECASE,
)
# Spanish distributors' active energy, entering and leaving.
_SPANISH_CODE = re.compile(r"(?i)a([es])[ _(\[]+k?wh[)\]]?")
METERING_POINT = re.compile(r"(?<![^\W_])([A-Z]{2}[\dX]{5}[\dA-Z]{26}|IT\d{3}E\d{8}|\d{18})(?![^\W_])", re.IGNORECASE)
_OBIS = re.compile(r"(?<![\d.])(?:1-\d+:)?(\d\d?)\.([4-9]|29)\.(\d)(?:[.*]255)?(?![\d.])")
# An OBIS code begins with its medium, and electricity is 1.
_OTHER_OBIS = re.compile(r"(?<![\d.-])[4-9]-\d{1,3}:\d{1,3}\.\d{1,3}\.\d")
_GRID_PHRASES = {
    "export": re.compile(
        r"\b(to (the )?grid|(ins|in das|ans|an das) netz|vers le reseau|verso la rete|naar het net)\b"
    ),
    "import": re.compile(r"\b(from (the )?grid|(vom|aus dem) netz|depuis le reseau|dalla rete|van het net)\b"),
}
_OTHER_SIGN = re.compile(r"%|(?<![^\s(\[/])(?:[€$£]|°[CF])(?![^\s)\]/])")
_OBIS_DIRECTIONS = {"1": "import", "2": "export", "16": "net"}
_SIGNED = re.compile(r"(?<![^\W_])(?:[AP]([+-])|([+-])[AP])(?![^\W_])", re.IGNORECASE)
_SPACED_UNIT = re.compile(r"(?<![^\W_])(k[ _]?w([ _/.*·-]?h)?|m[ _]wh|w[.*·-]h)(?![^\W_])", re.IGNORECASE)
_UNIT_OF = {unit.lower(): unit for unit in UNITS}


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
    part: str = ""  # of a community member's energy, as the grid operator has split it


def fold(text: str) -> str:
    if text.isascii():
        return text.lower()
    return "".join(sign for sign in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(sign))


def words(text: str) -> list[str]:
    return _WORD.findall(fold(text))


def says(pattern: re.Pattern[str], text: str) -> bool:
    return any(map(pattern.fullmatch, words(text) + words(_HUMP.sub(" ", text))))


def meter_rank(title: str) -> int | None:
    """For the title of a column that names meters: 0 for the most reliable kind."""
    patterns = (*METER_RANKS, _IDENTIFIER)
    spellings = (words(title), words(_HUMP.sub(" ", title)))
    if not any(all(any(pattern.fullmatch(word) for pattern in patterns) for word in each) for each in spellings):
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


def is_zone_title(title: str) -> bool:
    return "".join(words(title)) in ("timezone", "tz", "zeitzone", "fuseauhoraire", "fusoorario", "tijdzone")


def is_bookkeeping(title: str) -> bool:
    """A row number, a duration and the like."""
    found = [word for word in words(title) if not word.isdigit()]
    is_about = [bool(_NOT_A_VALUE.fullmatch(word)) for word in found if not _FILLER.fullmatch(word)]
    return title == "#" or (any(is_about) and all(is_about) and not meaning_of(title).unit)


@lru_cache(maxsize=4096)
def meaning_of(text: str) -> Meaning:
    text = _with_plain_units(unicodedata.normalize("NFC", text))
    obis, point = _OBIS.search(text), METERING_POINT.search(text)
    rest = _SIGNED.sub(" ", _OBIS.sub(" ", text))
    apart = _HUMP.sub(" ", rest)
    found = words(apart)
    direction, certainty = _direction_in(text, rest)
    phrase = _BAND_PHRASE.search(apart)
    band = fold("".join(phrase.groups(""))) if phrase else " ".join(word for word in found if _BAND.fullmatch(word))
    name = point[0] if point else _name_in(_BAND_PHRASE.sub(" ", rest))
    unit = _unit_in(apart, is_named=bool(name) and not certainty)
    plain = " ".join(words(text))
    for pattern, side, part in _CHANNELS:
        if pattern.search(plain) and "%" not in text:
            if part == "other":
                return Meaning(unit=unit, is_other=True)
            # What follows the unit names one community, beside the column for all of them.
            certainty = 2 if part and not point and re.search(r"\bkwh \w+$", plain) else 3
            return Meaning(side, certainty, unit, name=point[0] if point else "", part=part)
    return Meaning(
        direction=direction,
        certainty=certainty,
        unit=unit,
        is_register=bool(says(_REGISTER, rest) or _REGISTER_PHRASE.search(fold(rest))),
        has_register_code=bool(obis and obis[2] == "8"),
        band=(obis and obis[3].strip("0")) or band,
        is_other=says(_OTHER_QUANTITY, rest)
        or ("max" in found and (unit or "").endswith("W"))
        or bool(_OTHER_SIGN.search(rest) or _OTHER_OBIS.search(text))
        or bool(obis and (obis[1] not in _OBIS_DIRECTIONS or obis[2] in "467")),
        name=name,
    )


def _with_plain_units(text: str) -> str:
    def symbol(found: re.Match[str]) -> str:
        prefix = {"": "", "mega": "M"}.get((found[1] or "").lower(), "k")
        return f" [{prefix}W{'h' if found[2] else ''}]"

    text = _UNIT_IN_WORDS.sub(symbol, re.sub(r"(?i)wh/h\b", "W", text))
    return _SPACED_UNIT.sub(lambda unit: re.sub(r"[\W_]", "", unit[0]), text)


def _direction_in(text: str, rest: str) -> tuple[str | None, int]:
    """With how certain it is. `rest` is the text without its codes."""
    directions = [(certainty, direction) for direction, certainty, pattern in _DIRECTIONS if says(pattern, rest)]
    if (1, "export") in directions and not says(_DIRECTIONS[-1][2], re.sub("(?i)usage", "", rest)):
        directions = [each for each in directions if each != (1, "import")]  # as in "production usage"
    if {direction for _, direction in directions} == {"net", "export"}:
        directions.remove((3, "net"))  # its positive values would be export
    if not directions and not _name_in(rest):
        directions = [(2, side) for side, phrase in _GRID_PHRASES.items() if phrase.search(" ".join(words(rest)))]
    if signed := _SIGNED.search(text):
        directions.append((2, "import" if "+" in signed[0] else "export"))
    if spanish := _SPANISH_CODE.fullmatch(text):
        directions.append((2, "import" if spanish[1] in "eE" else "export"))
    if (obis := _OBIS.search(text)) and obis[1] in _OBIS_DIRECTIONS:
        directions.append((3, _OBIS_DIRECTIONS[obis[1]]))
    if says(_NET, rest) and all(certainty < 2 and direction == "import" for certainty, direction in directions):
        directions.append((2, "net"))
    if not directions and says(_SOLAR, rest):
        directions.append((1, "export"))
    certainty = max((certainty for certainty, _ in directions), default=0)
    best = {direction for level, direction in directions if level == certainty}
    return best.pop() if len(best) == 1 else None, certainty


def _unit_in(text: str, is_named: bool) -> str | None:
    """One in brackets before any other. "9 kW" is the size of a plant, and "Flat W" a name."""
    ranked: list[tuple[int, str]] = []
    for found in _WORD.finditer(text):
        if unit := _UNIT_OF.get(found[0].lower()):
            before, after = text[: found.start()].rstrip(), text[found.end() :].lstrip()
            if before[-1:] in ("(", "[") or after[:1] in (")", "]"):
                ranked.append((2 - before[-1:].isdigit() * 2, unit))
            elif unit != "W" or not is_named:
                ranked.append((int(unit != "W" and not (before[-1:].isdigit() and unit[-1] == "W")), unit))
    best = {unit for rank, unit in ranked if rank == max(ranked)[0]}
    return best.pop() if len(best) == 1 else None


def _name_in(text: str) -> str:
    known = (*(pattern for _, _, pattern in _DIRECTIONS), _NET, _REGISTER, _BAND, _FILLER)

    def is_known(word: str) -> bool:
        return word in _UNIT_OF or any(pattern.fullmatch(word) for pattern in known)

    unknown = [
        found
        for found in _WORD.finditer(text)
        if not is_known(fold(found[0])) and not all(map(is_known, words(_HUMP.sub(" ", found[0]))))
    ]
    return text[unknown[0].start() : unknown[-1].end()] if unknown else ""
