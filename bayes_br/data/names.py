"""What people call the time, the site and the coordinates."""

import re
import unicodedata
from collections.abc import Collection, Hashable
from functools import lru_cache

POSITIONS = ("lon", "lat", "x", "y")

_SPELLINGS = {
    "lon": "lon long lng longitude longitud longitudine lons navlon xlong laenge lange "
    "langengrad geolaenge",
    "lat": "lat latitude latitud latitudine lats navlat xlat breite breitengrad geobreite",
    "x": "x easting eastings east xcoord xcoordinate utmx utmeasting",
    "y": "y northing northings north ycoord ycoordinate utmy utmnorthing",
    "time": "time date dates datetime timestamp validtime datum fecha yearmonth yyyymm yyyymmdd "
    "period obsdate messdatum aaaammjj",
    "year": "year years yr yy yyyy annee jahr ano anno wateryear",
    "month": "month months mon mo mth mois monat mes mese",
    "day": "day dy dd jour tag dia giorno",
    "doy": "doy dayofyear yday jday julianday",
    "hour": "hour hr hh hhmm hora heure stunde tid uhrzeit",
    "minute": "minute minutes",
    "season": "season seas",
    "site": "site sites station stations stn stid gauge gage id code location locationid coopid "
    "estacion estacao codigo",
    "name": "name sitename stationname stationsnamn",
}
_ROLES = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_SITE = r"(station|site|gauge|gage|estacao|estacion|poste)s?"
_NUMBER = r"(id|no|nr|num(ber|mer|ero)?|code|codigo|abbr|location)"
_SITE_NUMBER = re.compile(rf"(.*{_SITE}|stn|sta|grdc|wmo|klimat){_NUMBER}|{_NUMBER}{_SITE}")
_SUMMARY = re.compile(
    r"(grand)?(total|sum|mean|average|avg|median|max|maximum|min|minimum|count|annual|ann)s?"
)
_VARIABLE = re.compile(
    r"rain(fall)?|pr(cp|ec|ecip.*)?|rr|snow(fall)?|t(max|min|avg|mean|x|n)|temp|.*temperatur.?"
    r"|tas(max|min)?|[a-z]{1,2}(2|10|100)m|wind|gust|(stream)?flow|discharge|level|stage|humidity"
    r"|rh|pres(sure)?|speed|dir(ection)?|dew(point)?|sun(shine)?|radiation|wave|cape|srh|value"
    r"|chuva|lluvia|pluie|niederschlag|nederbord|vind|vento?|viento|elev(ation)?|lat|lon"
    r"|max(imum)?|min(imum)?|mean|total|highest|lowest|air|amount|height|depth|daily|hourly"
)
_UNIT = re.compile(
    r"[mck]?m|in(ch(es)?)?|ft|(°|deg(rees?)?) ?[cft]?|[cfk%]|[hk]?pa|mb(ar)?|kts?|knots|mph|s(ec)?"
    r"|hours|days|cfs|nmi|[a-z]+[23²³]?(/| )[a-z]{1,3}-?[12²]?"
)
_PERIOD = re.compile(
    r"(?i)djf|mam|jja|son|winter|spring|summer|autumn|fall|[012]\d[03]0|\d+ ?([ap]m|min|hr?|d)"
)
_OF_THE_SITE = re.compile(r"(elev|alt|height|hohe|state|region|country|basin).*|grid[xy]")
_REMARK = re.compile(
    r".*(flag|attributes|quality|status|symbol)s?|qc.*|qn\d*|qual|kvalitet|(report)?type"
    r"|(note|comment|remark|source|unit)s?"
)
_CODE = re.compile(r"[\s_.](cd|code|qc|qual)$", re.IGNORECASE)
_BRACKETED = re.compile(r"^(.*?\S)\s*[(\[]([^()\[\]]*)[)\]]$")
_SUFFIX = re.compile(r"(dd|deg|degrees?|dec|decimal|wgs84|km|m|e|n|w|s|utc)$")


def split_units(heading: str) -> tuple[str, str | None]:
    """`"Rain (mm)"` as `("Rain", "mm")`."""
    match = _BRACKETED.match(heading.strip())
    return (match[1], match[2].strip()) if match else (heading.strip(), None)


def simplified(name: object) -> str:
    """A name in lower case, without accents, spaces or punctuation."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", str(name)).lower())


@lru_cache(maxsize=4096)
def role_of(name: Hashable) -> str | None:
    """The role that a heading or a variable's name stands for, such as "lon" for `LONGITUDE`."""
    stem = split_units(str(name))[0]
    if (word := simplified(stem)) in _ROLES:
        return _ROLES[word]
    if _SITE_NUMBER.fullmatch(word):
        return "site"
    first, *rest = re.split(r"[\s_.]+", stem)
    role = _ROLES.get(simplified(first))
    if role in (*POSITIONS, "time", "hour") and all(
        _SUFFIX.fullmatch(simplified(part)) for part in rest
    ):
        return role
    return None


def is_summary(heading: str) -> bool:
    """Whether a row or column is a total, a mean or the like."""
    return bool(_SUMMARY.fullmatch(simplified(heading)))


def is_unit(text: str) -> bool:
    """Whether a cell, or what a heading has in brackets, is a unit of measurement."""
    return bool(_UNIT.fullmatch(text.strip("()[]").lower()))


def _words(heading: str) -> list[str]:
    """The words of a heading, in lower case: `Max_AirTemp (C)` has max, air and temp."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", split_units(heading)[0])
    return [simplified(word) for word in re.findall(r"\b[A-Za-z]{1,2}\d+[mM]\b|[^\W\d_]+", spaced)]


def is_variable(heading: str) -> bool:
    """Whether a heading names a kind of measurement, and so is no site such as Wind River."""
    words = [word for word in _words(heading) if not is_unit(word)]
    return bool(words) and all(map(_VARIABLE.fullmatch, words))


def lists_variables(heading: str) -> bool:
    """Whether a column says which variable each row holds."""
    return heading.lower() in ("variable", "element", "parameter", "param", "datatype")


def signs_of_variables(headings: list[str], units: list[str]) -> list[str]:
    """Why these headings may not be sites. A sign that leaves no doubt is listed twice."""
    kinds = [tuple(filter(_VARIABLE.fullmatch, _words(heading))) for heading in headings]
    named = list(filter(None, kinds))
    numbers = [re.sub(r"^(?i:h|hr|hour|d|day)?0?(?=\d)", "", h) for h in headings]
    counts = [set(map(str, range(*ends))) for ends in ((24,), (1, 25), (1, 32))]
    # Wind River and Snow Creek differ in more than the variable, and IN and PA are states.
    rests = {tuple(w for w in _words(h) if not _VARIABLE.fullmatch(w)) for h in headings}
    are_plain = len(rests) < len(headings) or sum(map(is_variable, headings)) > 1
    are_several = len(set(named)) > 1 and len(named) > len(kinds) / 2
    units = [unit for unit in units if unit and is_unit(unit) and unit not in ("IN", "PA")]
    signs = {
        "their units differ": 2 * (len(set(units)) > 1),
        "they name several variables": are_several * (1 + are_plain),
        "they name parts of a year or a day": all(map(_PERIOD.fullmatch, headings)),
        "some name a variable": len(set(kinds)) > 1 and any(map(is_variable, headings)),
        "they are numbered as hours or days are": set(numbers) in counts,
        "their names are placeholders": any(re.fullmatch(r"column\d+", h) for h in headings),
    }
    return [sign for sign, weight in signs.items() for _ in range(weight)]


def is_remark(heading: str, beside: Collection[str] = ()) -> bool:
    """Whether a column holds flags, codes or notes. Q_RR does if it stands `beside` RR."""
    if _REMARK.fullmatch(simplified(split_units(heading)[0])) or _REMARK.fullmatch(
        simplified(heading)
    ):
        return True
    qualified = re.fullmatch(r"q(?:[\W_]|(?=..))(.+)|(.+)[\W_]qc?", heading, re.IGNORECASE)
    is_code = heading == "ind" or _CODE.search(heading)
    return bool(is_code or (qualified and (qualified[1] or qualified[2]) in beside))


def is_about_site(heading: str) -> bool:
    """Whether a row or column names, places or describes the sites."""
    placing = role_of(heading) in ("site", "name", *POSITIONS)
    return placing or bool(_OF_THE_SITE.fullmatch(simplified(heading)))
