"""What a column's name says about the variable in it."""

import functools
import re
import unicodedata
from typing import NamedTuple

from sunahead_agent.variables import VARIABLES


class _Clue(NamedTuple):
    """A name with one of `words` may be `variable`, `unless` it has one of those. Both are patterns."""

    variable: str
    words: str
    rank: int
    unless: str = "$^"


_NOT_MEASURED = (
    r"std|stdev|sd|max|min|maximum|minimum|flag|qc|source|uncert\w*|status|forecast\w*|expected|predict\w*"
    r"|clear\w*|cs|limit\w*|set ?point|mv|error|prognose|estimated?|hi"
    r"|(high|low) (temp\w*|solar|wind)|nwp|gfs|ecmwf|fcst|vorhersage|simul\w*"
    r"|theoreti\w*|soll|clrsky|terrestrial|toa"
)
_NOT_OUTPUT = (
    r"reactive|apparent|factor|pf|load|consum\w*|\w*verbrauch\w*|\w*bezug\w*|import\w*|purchas\w*|bought"
    r"|\w*batter\w*|\w*charg\w*|soc|grid(?! ms)|netz\w*|feed\w*|export\w*|\w*einspeis\w*|self"
    r"|(house|home)(?! (pv|solar|roof))|storage"
    r"|rated|nominal|installed|capacity|volt\w*|current(?! power)|amps?|freq\w*|temp\w*|\w*radia\w*"
    r"|irr\w*|\w*irrad\w*|rad"
    r"|wind|in$|blind\w*|schein\w*|zenith|azimuth|elevation|angle|time|hours|price|cost|specific|use[d]?"
)
_NOT_SKY = (
    r"accumulated|illum\w*|uv\w*|par|ir|infrared|long ?wave|net|upwelling|reflected|albedo|temp\w*"
    r"|extra\w*|etr\w*|power|energy|time"
)
_TILTED = r"poa|gti|tilt\w*|plane|inclined|modul\w*|geneigt\w*|g i"
_NOT_BEAM = rf"{_NOT_SKY}|{_TILTED}|horiz\w*|\w*sum\w*"
_NOT_AIR = (
    r"modul\w*|panel|cell|refcell|inv\w*|dew|wet|soil|ground|water|cpu|internal|indoor|in|inside|batter\w*"
    r"|case|dome|logger|heat ?sink|cabinet|device|bom|pv|cmp\w*|wechselrichter\w*|apparent|feels"
)
_CLUES = (
    _Clue(
        "power",
        r"power|\w*leistung|puissance|potenza|potencia|vermogen"
        r"|p ?[ad]c ?\d*|[ad]c ?\d* p|tot w|watts?",
        6,
        _NOT_OUTPUT,
    ),
    _Clue(
        "power",
        r"p?pv|solar|production|produced|generation|generated|output|\w*erzeugung|\w*produktion|yield|\w*ertrag"
        r"|energy|energie|energia|e ?(total|day|today)|tot wh out",
        5,
        _NOT_OUTPUT,
    ),
    _Clue("power", r"^[km]?wh?$", 3),
    _Clue("poa_global", _TILTED, 6, rf"{_NOT_SKY}|direct|diffuse|volt\w*|current|tmp|t"),
    _Clue("ghi", r"ghi|global\w*|g h", 6, rf"{_NOT_SKY}|{_TILTED}|normal|active|reactive"),
    _Clue(
        "ghi",
        r"\w*irrad\w*|(solar ?)?radiation|sol(ar)? ?rad|\w*strahlung|pyranometer|slr|sw ?(d|in|do?wn)",
        3,
        rf"{_NOT_SKY}|{_TILTED}|dni|dhi|dire[ck]t\w*|diffus\w*|beam",
    ),
    _Clue("dni", r"dni|dire[ck]t ?normal\w*|beam normal|gb n", 6, _NOT_BEAM),
    _Clue("dni", r"direct", 5, _NOT_BEAM),
    _Clue("dhi", r"dhi|dif|diffus\w*|gd h", 6, rf"{_NOT_SKY}|{_TILTED}"),
    _Clue(
        "temp_air",
        r"(air|amb\w*|out\w*) ?temp\w*|temp\w* (air|amb\w*|out\w*)|dry ?bulb|t(mp)? ?(amb|air|2 ?m)"
        r"|air t[cf]?|(luft|aussen|umgebungs)temp\w*",
        6,
        _NOT_AIR,
    ),
    _Clue("temp_air", r"temp|temperatur[ea]?", 4, _NOT_AIR),
    _Clue(
        "relative_humidity", r"\w*humidity|rh|r? ?hum|\w*feuchte|\w*feuchtigkeit", 6, rf"{_NOT_AIR}|abs\w*"
    ),
    _Clue("wind_speed", r"wind ?(speed|spd|vel\w*|geschw\w*)|ws|wspd|ws ?10 ?m", 6, r"gust|peak"),
    _Clue("wind_direction", r"wind ?(dir\w*|richtung|bearing)|wdir|wd", 6, r"gust|smm"),
    _Clue("pressure", r"pressure|baro\w*|luftdruck", 6, r"vapou?r|sea|msl|relative"),
    _Clue("curtailed", r"curtailed|curtailment|abgeregelt", 6, r"power|energy|k?wh?"),
)
_PARTS = (
    r"(inv|inverter|wr) ?\d+|abs|refcell",
    r"p?dc ?\d*|input|mppt? ?\d*|string ?\d*|pv ?\d+",
    r"p?ac ?[\drst]|phase ?\w?|phs ?\w|l ?[123]",
)
"""Words for one inverter, for the DC side and for one phase. Each takes a column further from the whole."""
_THE_WHOLE = r"p?ac ?\d?|total|tot|gesamt\w*"
_LIMIT_SIGNALS = {
    "battery_soc": r"soc|state of charge|ladezustand|battery (level|charge)",
    "grid_power": r"^(p ?)?(grid|netz|netzleistung)( (active )?power)?( k?w)?$",
}
_A_DEVICE = (
    r"inv|inverter|wr|wechselrichter|onduleur|omvormer|inversor|device|gerate?|dispositivo|manage object"
    r"|seri[ae]\w*|sn|source key"
)
_OF_A_NAME = r"id|no|nr|name|num\w*|di|de|du|des"
_A_NUMBER = r"(?<![a-z\d])(?=(?:[a-z]*\d){3})[a-z\d]{8,}|\d+|(?<=phase[ _])[abcrst](?![a-z])"
EXACT = 100
"""The rank of a variable's own name, as a tidy file has it."""
_WITH_UNIT = 8
"""The rank of a variable's own name with something in brackets after it."""
TELLS_PLAINLY = 6
"""The rank from which a name says what it is: "power" or "air temperature", not "solar" or "temperature"."""
_PART_PENALTY = 3


def plain(name: str) -> str:
    """Reduce a name for comparing: no case, no accents, no marks and no spaces."""
    return words(name).replace(" ", "") or name.strip()


@functools.lru_cache(4096)
def words(name: str) -> str:
    """Split a name into plain words: `GridMs.TotW (Avg)` becomes `grid ms tot w avg`."""
    text = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return " ".join(re.findall(r"[^\W_]+", text.casefold()))


def says(name: str, pattern: str) -> bool:
    """Tell whether whole words of `name` match `pattern`."""
    return re.search(rf"\b(?:{pattern})\b", words(name[:200])) is not None


@functools.lru_cache(4096)
def ranks(name: str) -> dict[str, int]:
    """Rate how well the name fits each variable that it could be. The higher, the better."""
    bare = re.sub(r"\s*[(\[].*", "", name)
    if bare.lower() in VARIABLES and not says(name.removeprefix(bare), _NOT_MEASURED):
        return {bare.lower(): EXACT if name == bare else _WITH_UNIT}
    if says(name, _NOT_MEASURED):
        return {}
    found: dict[str, int] = {}
    for clue in _CLUES:
        if plain(bare) == plain(clue.variable):
            found[clue.variable] = EXACT if plain(name) == plain(bare) else _WITH_UNIT
        elif says(name, clue.words) and not says(name, clue.unless):
            parts = sum(says(name, pattern) for pattern in _PARTS)
            rank = clue.rank - _PART_PENALTY * bool(parts) - parts + says(name, _THE_WHOLE)
            found[clue.variable] = max(rank, found.get(clue.variable, rank))
    return found


def speaks_of_another(name: str, variable: str) -> bool:
    """Tell whether the name has the words of some other variable, or of something that is no measurement."""
    hinted = {clue.variable for clue in _CLUES if says(name, clue.words)}
    return bool(hinted and variable not in hinted) or says(name, _NOT_MEASURED)


def is_no_output(name: str) -> bool:
    """Tell whether the name marks a load, the grid, a battery or a forecast."""
    return says(name, _NOT_OUTPUT) or says(name, _NOT_MEASURED)


def is_electrical(name: str) -> bool:
    """Tell whether the name is that of an inverter's reading, such as a voltage."""
    return says(name, r"volt\w*|\w*spannung|[uvi] ?([ad]c|pv)\w*|v|hz|efficiency")


def speaks_of_energy(name: str) -> bool:
    return says(name, r"energ(y|ie|ia)|yield|\w*ertrag|irradiation")


def names_a_device(name: str) -> bool:
    """Tell whether a column holds the names of inverters, unlike `Inverter status` or `Customer`."""
    return says(name, _A_DEVICE) and not re.sub(rf"\b(?:{_A_DEVICE}|{_OF_A_NAME})\b", "", words(name)).strip()


def is_no_array(device: str) -> bool:
    """Tell whether a device's name marks it as a meter, a battery or a load."""
    return says(device, r"(smart ?)?meter|\w*zahler|batter\w*|load|grid|consum\w*")


def limit_signal(name: str) -> str | None:
    """Return the signal of a limit that the name suggests. Makers differ on these, so it is only offered."""
    return next((variable for variable, pattern in _LIMIT_SIGNALS.items() if says(name, pattern)), None)


def are_numbered(names: list[str]) -> bool:
    """Tell whether the names differ at most by a number, a serial number or a phase's letter."""
    return len({re.sub(r"[\s_]", "", re.sub(_A_NUMBER, "#", name.casefold())) for name in names}) == 1
