"""What people call the time, the site and the coordinates."""

import re
import unicodedata
from collections.abc import Collection

POSITIONS = ("lon", "lat", "x", "y")

_SPELLINGS = {
    "lon": "lon long lng longitude longitud longitudine lons navlon xlong laenge lange "
    "langengrad geolaenge",
    "lat": "lat latitude latitud latitudine lats navlat xlat breite breitengrad geobreite",
    "x": "x easting eastings east xcoord xcoordinate utmx utmeasting",
    "y": "y northing northings north ycoord ycoordinate utmy utmnorthing",
    "time": "time date dates datetime timestamp validtime datum fecha yearmonth yyyymm yyyymmdd "
    "period obsdate messdatum",
    "year": "year years yr yyyy annee jahr ano anno wateryear",
    "month": "month months mon mo mth mois monat mes mese",
    "day": "day dy dd jour tag dia giorno",
    "doy": "doy dayofyear yday jday julianday",
    "hour": "hour hr hh",
    "minute": "minute minutes",
    "season": "season seas",
    "site": "site sites station stations stn stid gauge gage id code location locationid coopid "
    "estacion",
    "name": "name sitename stationname",
}
_ROLES = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_SITE_NUMBER = re.compile(r"(.*(station|site|gauge|gage)s?|stn|sta)(id|no|nr|num(ber|mer)?|code)")
_SUMMARY = re.compile(
    r"(grand)?(total|sum|mean|average|avg|median|max|maximum|min|minimum|count|annual|ann)s?"
)
_VARIABLE = re.compile(
    r"rain(fall)?|pr(cp|ecip.*)?|rr|snow|t(max|min|avg|mean|emp.*|x|n)|wind|gust|flow"
)
_OF_THE_SITE = re.compile(r"(elev|alt|height|hohe|state|region|country|basin).*|grid[xy]")
_REMARK = re.compile(
    r".*(flag|attributes|quality)s?|qc.*|qn\d*|qual|(note|comment|remark|source|unit)s?"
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


def role_of(name: object) -> str | None:
    """The role that a heading or a variable's name stands for, such as "lon" for `LONGITUDE`."""
    stem = split_units(str(name))[0]
    if (word := simplified(stem)) in _ROLES:
        return _ROLES[word]
    if _SITE_NUMBER.fullmatch(word):
        return "site"
    first, *rest = re.split(r"[\s_.]+", stem)
    role = _ROLES.get(simplified(first))
    if role in (*POSITIONS, "time") and all(_SUFFIX.fullmatch(simplified(part)) for part in rest):
        return role
    return None


def is_summary(heading: str) -> bool:
    """Whether a row or column is a total, a mean or the like."""
    return bool(_SUMMARY.fullmatch(simplified(heading)))


def is_variable(heading: str) -> bool:
    """Whether a heading names a kind of measurement rather than a site."""
    return bool(_VARIABLE.fullmatch(simplified(split_units(heading)[0])))


def is_remark(heading: str, beside: Collection[str] = ()) -> bool:
    """Whether a column holds flags, codes or notes. Q_RR does if it stands `beside` RR."""
    if _REMARK.fullmatch(simplified(split_units(heading)[0])) or _REMARK.fullmatch(
        simplified(heading)
    ):
        return True
    qualified = re.fullmatch(r"q[\W_](.+)|(.+)[\W_]qc?", heading, re.IGNORECASE)
    return bool(_CODE.search(heading) or (qualified and (qualified[1] or qualified[2]) in beside))


def is_about_site(heading: str) -> bool:
    """Whether a row or column names, places or describes the sites."""
    placing = role_of(heading) in ("site", "name", *POSITIONS)
    return placing or bool(_OF_THE_SITE.fullmatch(simplified(heading)))
