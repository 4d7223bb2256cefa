"""What a column's name says about the variable in it."""

import functools
import re
import unicodedata
from typing import NamedTuple


class _Clue(NamedTuple):
    variable: str
    words: str
    rank: int
    unless: str = "$^"


_NOT_MEASURED = (
    r"std|stdev|sd|max|min|maximum|minimum|flag|qc|source|uncert\w*|status|forecast\w*|expected|predict\w*"
    r"|clear\w*|cs|limit\w*|set ?point|mv|error|prognose|estimated?"
)
_NOT_OUTPUT = (
    r"reactive|apparent|factor|pf|load|consum\w*|\w*verbrauch\w*|\w*bezug\w*|import\w*|purchas\w*|bought"
    r"|\w*batter\w*|\w*charg\w*|soc|grid(?! ms)|netz\w*|feed\w*|export\w*|\w*einspeis\w*|self|house|home"
    r"|rated|nominal|installed|capacity|volt\w*|current(?! power)|amps?|freq\w*|temp\w*|\w*radia\w*|irr\w*"
    r"|wind|in$|blind\w*|schein\w*|zenith|azimuth|elevation|angle|time|hours|price|cost|specific|use[d]?"
)
_NOT_SKY = (
    r"accumulated|illum\w*|uv\w*|par|ir|infrared|long ?wave|net|upwelling|reflected|albedo|temp\w*"
    r"|extra\w*|etr\w*|power|energy|time"
)
_TILTED = r"poa|gti|tilt\w*|plane|inclined|modul\w*|geneigt\w*|g i"
_NOT_AIR = (
    r"modul\w*|panel|cell|refcell|inv\w*|dew|wet|soil|ground|water|cpu|internal|indoor|in|inside|batter\w*"
    r"|case|dome|logger|heat ?sink|cabinet|device|bom|pv|cmp\w*|wechselrichter\w*|apparent|feels"
)
_CLUES = (
    _Clue(
        "power", r"power|\w*leistung|puissance|potenza|potencia|vermogen|p ?ac|tot w|watts?", 6, _NOT_OUTPUT
    ),
    _Clue(
        "power",
        r"pv|solar|production|produced|generation|generated|output|\w*erzeugung|produktion|yield|\w*ertrag"
        r"|energy|energie|energia|e ?(total|day|today)|tot wh out",
        5,
        _NOT_OUTPUT,
    ),
    _Clue("power", r"^[km]?wh?$", 3),
    _Clue("poa_global", _TILTED, 6, rf"{_NOT_SKY}|direct|diffuse|volt\w*|current|tmp|t"),
    _Clue("ghi", r"ghi|global\w*|g h", 6, rf"{_NOT_SKY}|{_TILTED}|normal|active|reactive"),
    _Clue(
        "ghi",
        r"irradiance|(solar ?)?radiation|solar ?rad|\w*strahlung|pyranometer|slr",
        3,
        rf"{_NOT_SKY}|{_TILTED}|dni|dhi|dire[ck]t\w*|diffus\w*|beam",
    ),
    _Clue(
        "dni", r"dni|direct|direktnormal\w*|beam normal|gb n", 6, rf"{_NOT_SKY}|{_TILTED}|horiz\w*|\w*sum\w*"
    ),
    _Clue("dhi", r"dhi|diffus\w*|gd h", 6, rf"{_NOT_SKY}|{_TILTED}"),
    _Clue(
        "temp_air",
        r"(air|amb\w*|out\w*) ?temp\w*|temp\w* (air|amb\w*|out\w*)|dry ?bulb|t ?(amb|air|2 ?m)"
        r"|(luft|aussen|umgebungs)temp\w*",
        6,
        _NOT_AIR,
    ),
    _Clue("temp_air", r"temp|temperatur[ea]?", 4, _NOT_AIR),
    _Clue("relative_humidity", r"\w*humidity|rh|r ?hum|\w*feuchte|\w*feuchtigkeit", 6, rf"{_NOT_AIR}|abs\w*"),
    _Clue("wind_speed", r"wind ?(speed|spd|vel\w*|geschw\w*)|ws|wspd|ws ?10 ?m", 6, r"gust|peak"),
    _Clue("wind_direction", r"wind ?(dir\w*|richtung|bearing)|wdir|wd", 6, r"gust|smm"),
    _Clue("pressure", r"pressure|baro\w*|luftdruck", 6, r"vapou?r|sea|msl|relative"),
    _Clue("curtailed", r"curtailed|curtailment|abgeregelt", 6, r"power|energy|k?wh?"),
)
_A_PART = r"dc|mppt? ?\d*|string ?\d*|phase ?\w?|phs ?\w|l ?[123]|(inv|inverter|pv|wr) ?\d+|abs|refcell"
_THE_WHOLE = r"ac|pac|total|tot|gesamt\w*"
EXACT = 100


def plain(name: str) -> str:
    """For comparing names: no case, no accents, no marks and no spaces."""
    return words(name).replace(" ", "") or name.strip()


@functools.lru_cache(4096)
def words(name: str) -> str:
    """`GridMs.TotW (Avg)` becomes `grid ms tot w avg`."""
    text = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def says(name: str, pattern: str) -> bool:
    """Whether whole words of `name` match `pattern`."""
    return re.search(rf"\b(?:{pattern})\b", words(name[:200])) is not None


@functools.lru_cache(4096)
def ranks(name: str) -> dict[str, int]:
    """How well the name fits each variable that it could be. The higher, the better."""
    found: dict[str, int] = {}
    for clue in _CLUES:
        if plain(re.sub(r"\s*[(\[].*", "", name)) == plain(clue.variable) and not says(name, _NOT_MEASURED):
            found[clue.variable] = EXACT if plain(name) == plain(clue.variable) else 8
        elif says(name, clue.words) and not says(name, f"{clue.unless}|{_NOT_MEASURED}"):
            rank = clue.rank - 4 * says(name, _A_PART) + says(name, _THE_WHOLE)
            found[clue.variable] = max(rank, found.get(clue.variable, rank))
    return found
