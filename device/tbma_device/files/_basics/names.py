"""What a name suggests of its column: that it holds times, names devices, or has a unit."""

import functools
import re
import unicodedata

_EDGE = r"(?<![^\W\d_])(?:{})(?![^\W\d_])"
time_word = re.compile(
    _EDGE.format(
        "(?:date|up|unix)?time(?:stamp)?|t?stamp|ts|t(?:emps)?(?= ?[(\\[]m?s)|date|when|epoch"
        "|elapsed|millis|seconds|(?:uhr)?zeit(?:stempel)?|datum|tijd|heure|fecha|hora|tiempo"
        "|时间|時間|日時|(?:yy|mm|dd|hh|ss){2,}"
    ),
    re.IGNORECASE,
).search
calendar_word = re.compile(
    r"y(?:ea)?r|yy+|mo(?:nth)?|mm|da?y|dd|doy|week|h(?:ou)?r?|hh|min(?:ute)?|mn|sec(?:ond)?|ss"
    r"|jahr|monat|tag|stunde|année|mois|jour|año|mes|día",
    re.IGNORECASE,
).fullmatch
names_devices = re.compile(
    r"(?:.*\.)?(?:(?:sensor|device|station|node|mote|probe|logger|entity|site|room|channel|tag)"
    r"[-_ ]?(?:id|name|no|nr|number)?|id|key|name|topic|location|gerät|capteur|estación)",
    re.IGNORECASE,
).fullmatch
_UNIT = re.compile(
    r"[cfk]|[hkm]?pa|m?bar|psi|(?:in|mm)hg|[kcmμ]?m|in|ft|mph|kt|[kmg]?wh?|[kmμ]?[va]|[km]?g|lbs?"
    r"|m?l|m3|gal|cfs|%|pp[mb]|lx|dbm?|k?hz|[cglr]pm|ntu|[km]?j|btu|atm|torr"
    r"|[^\W\d]{1,4}3?/(?:s|min|h|cm|m[23]|d?l|kg)"
).fullmatch
_SPELLINGS = {"celsius": "c", "fahrenheit": "f", "kelvin": "k", "kph": "km/h", "kmh": "km/h"}
_SPELLINGS |= {"knots": "kt", "kts": "kt", "kn": "kt", "lux": "lx", "mbar": "hpa", "mb": "hpa"}
_SPELLINGS |= {"%rh": "%", "percent": "%", "pct": "%", "volts": "v"}
_SPELLINGS |= {"feet": "ft", "inch": "in", "inches": "in", "meters": "m", "metres": "m"}
# In brackets, after a degree sign or a comma, or at the end.
_IN_A_NAME = re.compile(
    r"[(\[]([^)\]]+)[)\]]|([°º] ?\w|[℃℉])|, ([^\s,]+)|[ _]([^\s_(\[]{2,}|[cfkCFK%])$|[a-z]([CF])$"
)
# Inside; a dust sensor's atmospheric calibration; a state or a country.
_NO_UNIT = re.compile(r"[ _](?:in|(?i:atm)|[A-Z][A-VX-Z])$")
_LIKE_A_UNIT = re.compile(  # beyond the known ones
    r"[\[(].*[\])]|[°%µμ].{0,6}|\w{1,4}/\w{1,3}\^?\d?|deg\w*( ?[cf])?|[kmh]?(bar|wh|[vwasmg])"
    r"|units?|sec|seconds|utc|rh|volt|(yy|dd|mm|hh)[-/.:dmyhs ]*|string|float|double|int(eger)?"
    r"|number|yr|mo|dy|hr|mn|avg|smp|tot|raw|qc|flag|ok|good|valid",
    re.IGNORECASE,
)


def stem(name: str) -> str:
    """Return a name without what tells it from its like: "t" for "t1", and for "T_a"."""
    return re.sub(r"[\W_]*\d+|[ _]\w$", "", name).casefold()


def words_of(name: str) -> set[str]:
    """Return the words and numbers in a name, in lower case."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return set(re.findall(r"[^\W\d_]+|\d+", parted.casefold()))


@functools.lru_cache(maxsize=256)
def known_unit(text: str) -> str | None:
    """Return one spelling for a unit that sensors commonly have, and None for other text."""
    if text == "MM":  # a month, or missing
        return None
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).casefold()
    text = re.sub(r"deg(?:rees?)?|grad|[°*^\s_()\[\]]", "", text)
    text = re.sub(r"^u(?=\w+/)", "μ", text)
    return _SPELLINGS.get(text) or (text if _UNIT(text) else None)


def stated_unit(name: str) -> str:
    """Return the unit in a column's name as it is written there, or ""."""
    found = map("".join, _IN_A_NAME.findall(_NO_UNIT.sub("", name[:200])))
    return next(filter(known_unit, found), "")


def is_unit(cell: str) -> bool:
    """Tell whether a cell looks like a unit, a type or a flag, more than like a name."""
    return bool(_LIKE_A_UNIT.fullmatch(cell) or known_unit(cell))
