"""The station that the notes above a table name and place, as in `# Latitude (DD): 50.25`."""

import re
from itertools import pairwise

import numpy as np

from bayes_br.data.names import role_of
from bayes_br.data.sites import DEGREES
from bayes_br.io.request import Request
from bayes_br.io.stations.site_tables import Coordinates
from bayes_br.io.tables.numerals import parse_degrees
from bayes_br.io.tables.table import Table

_POSITION = r"(?i)\b(lat|lon)[a-z]*(?: \(.*?\))?[:= ]+(-?\d+[.,]\d+ ?°? ?[NSEW]?)(?!\w)"


def station_in(table: Table, heading: str, request: Request) -> tuple[list[str], Coordinates]:
    """The label and position of a table's one site: its number, its name, or else `heading`."""
    lines = [" ".join(row) for row in table.notes]
    pairs = [line.split(":", 1) for line in lines if ":" in line]
    cells = table.notes if table.body.separator != " " else []
    pairs += [[" ".join(row[:-1]), row[-1]] for row in cells if ":" not in "".join(row)]
    for above, below in pairwise(cells):
        if len(above) == len(below) > 1 and ":" not in "".join(above):  # A small table of its own.
            pairs += map(list, zip(above, below, strict=True))
    pairs = [[key, text.strip()] for key, text in pairs if not role_of(text)]
    labels = [text for key, text in pairs if role_of(key) in ("site", "name")]
    labels = [*sorted(filter(None, labels), key=lambda t: not re.search(r"\d{3}", t)), heading]
    label = next((label for label in labels if request.lists([label])), labels[0])
    coords: Coordinates = {}
    for key, text in re.findall(_POSITION, "\n".join([*lines, *map(" ".join, pairs)]))[::-1]:
        angle = parse_degrees(text.strip(), "NS" if (role := key.lower()) == "lat" else "EW")
        if angle is not None and abs(angle) <= (90 if role == "lat" else 360):
            coords[role] = ("site", np.array([angle]), DEGREES[role])
    coords = coords if len(coords) == 2 and request.sites is None else {}
    request.found["sites"] += ["the notes"] * (label != heading or bool(coords))
    return [label], coords
