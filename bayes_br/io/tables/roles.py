"""Which columns are the sites, and which the values. Nothing is either for being left over.

A long table has a column that names each row's site, and a wide table a column for each site.
"""

import re
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from bayes_br.data import names
from bayes_br.data.codes import CERTAIN, DOUBTFUL, is_code
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.io.request import Request, choose_variable
from bayes_br.io.tables.dates import Dates, month_of
from bayes_br.io.tables.numerals import is_gap, is_number
from bayes_br.io.tables.table import CLOCK, Table

_NAMELESS = re.compile(r"|Unnamed: \d+|\.\.\.\d+")
_IDENTIFIER = re.compile(r"0\d\d|0\d{4,}|[A-Z]+[-_]?\d{4,}")
_WIDE = Remedy("columns", {"site": None})


def one_variable(table: Table, dates: Dates, request: Request) -> tuple[Table, Dates]:
    """Where a column says which variable each row holds, the rows of the one that is asked for."""
    asked, repeats = (request.variable or "").lower(), pd.Index(dates.values).has_duplicates
    has_sites = table.column("site") is not None
    for column in [] if table.find(asked) else table.other_columns():
        heading, cells = table.headings[column], table.body.cells[:, column]
        is_value = is_number(cells[0]) and not (repeats and names.lists_variables(heading))
        if is_value or table.role(column) not in (None, "name"):
            continue
        held = list(pd.unique(cells))
        wanted = [kind for kind in held if asked in ("", kind.lower())]
        # pandas calls the sites of a melted table "variable".
        is_melted = not has_sites and heading == "variable" and not (asked and wanted)
        is_list = repeats and not has_sites and heading.lower() != "state"
        is_list = is_list and sum(map(names.is_variable, held)) > len(held) / 2
        if is_list or (names.lists_variables(heading) and not is_melted):
            if len(wanted) != 1:
                raise choose_variable(table.body.source, held, request.variable)
            rows = cells == wanted[0]
            request.found["left out"] += [f"the rows of {k}" for k in held if k not in wanted]
            table = replace(table, body=table.body.rows(rows), variable=wanted[0])
            return table.without([column]), dates._replace(values=dates.values[rows])
    return table, dates


def site_columns(table: Table, dates: Dates, request: Request) -> list[int]:
    """The columns that the user, a heading, the table of sites or the values show to be sites."""
    if "site" in table.named or len(table.named.get("value", ())) > 1:
        return table.named.get("site", [])
    cells, others = table.body.cells, table.other_columns()
    repeats = pd.Index(dates.values).has_duplicates
    for column in (c for role in ("site", "name") for c in others if table.role(c) == role):
        # A column ID with a new number on each date is a site, such as Idaho.
        distinct = pd.unique(cells[:, column])
        varies = not repeats and len(distinct) > 1 and any(map(is_number, distinct))
        is_measured = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in distinct[:50])
        is_idaho = varies and (is_measured or table.headings[column].lower() in ("id", "code"))
        if not is_idaho and not table.counts_rows(column):
            return [column]
    for pair in (("lon", "lat"), ("x", "y")):
        columns = [c for role in pair if (c := table.column(role)) is not None]
        if len(columns) == 2 and (repeats or pair[0] == "lon"):
            return columns
    if any(request.lists([table.headings[c]]) for c in others):
        return []
    free = [c for c in others if table.role(c) is None and not table.find(request.variable, [c])]
    if len(others) > 1 and (listed := [c for c in free if request.lists(cells[:, c])]):
        return listed[:1]
    for column in table.telling_apart(dates.values, free) if repeats else ():
        heading, labels = table.headings[column], pd.unique(cells[:, column])
        is_coded = any(map(_IDENTIFIER.fullmatch, labels))
        if is_coded and not all(cell.endswith(("0", "5")) for cell in labels):  # As clocks do.
            return [column]
        if is_coded or not any(is_number(c) or CLOCK.fullmatch(c) or month_of(c) for c in labels):
            found = f"Took {heading!r} of {table.body.source} as the sites: {listing(labels)}."
            warn(f"{found} If they are, give ", Remedy("columns", {"site": heading}), ".")
            return [column]
    return []


def value_columns(table: Table, keys: list[int], request: Request) -> list[int]:
    """The columns to read: just one if `keys` name the sites, or `variable=` names it."""
    source, others = table.body.source, [c for c in table.other_columns() if c not in keys]
    asked, given = None if table.variable else request.variable, table.named.get("value")
    if len(chosen := table.find(asked, given or others)) > 1:
        found = f"{source} has more than one column {asked!r}. Give each its own heading, as "
        raise DataError(found, Remedy("names"), " can.")
    if chosen:
        return chosen
    held = given or (_long_values(table, others, keys) if keys else _wide_values(table, others))
    if not held:
        found = f"{source} has no column of numbers among {listing(table.headings, 20)}."
        raise DataError(f"{found} Give one the role 'value' with ", Remedy("columns"), ".")
    if table.find(asked, others) or (keys and (len(held) > 1 or (asked and not given))):
        raise choose_variable(source, (table.headings[c] for c in held), asked)
    return held


def _is_measured(table: Table, column: int) -> bool:
    """Whether a column is none of flags, notes, words and identifiers. It may be empty."""
    heading, cells = table.headings[column], table.body.cells[:, column]
    if names.is_remark(heading, table.headings) or table.is_identifier(column):
        return False
    if any(map(is_number, cells[:20])):
        return True
    filled = [cell for cell in pd.unique(cells) if not is_gap(cell) and cell != "T"]
    return not filled or any(is_number(c) or re.search(r"\d[.,]\d", c[:8]) for c in filled)


def _long_values(table: Table, others: list[int], keys: list[int]) -> list[int]:
    cells = table.body.cells
    held = [c for c in others if table.role(c) is None and _is_measured(table, c)]
    held = [c for c in held if not _NAMELESS.fullmatch(table.headings[c])]
    held = [c for c in held if not all(map(is_gap, cells[:, c]))]
    held = [c for c in held if not table.counts_rows(c)] or held
    if len(held) < 2:
        return held
    # A height may be the site's or the river's: only the river's changes with time.
    changes = pd.DataFrame(cells[:, held]).groupby([cells[:, key] for key in keys]).nunique() > 1
    changing = np.array(held)[changes.any()].tolist()
    return changing or [c for c in held if not table.describes_site(c)]


def _wide_values(table: Table, others: list[int]) -> list[int]:
    held = []
    for column in others:
        nameless = _NAMELESS.fullmatch(heading := table.headings[column])
        is_index = nameless or heading.lower() in ("x", "id", "index", "no", "#")
        is_row_name = nameless and column < min(table.time_columns.values())
        is_row_name = is_row_name or (is_index and table.counts_rows(column))
        if not is_row_name and _is_measured(table, column):
            if nameless:
                found = f"Column {column + 1} of {table.body.source} has values but no heading."
                raise DataError(f"{found} Give each column one, as ", Remedy("names"), " can.")
            held.append(column)
    plain = [c for c in held if not names.is_summary(table.headings[c])]
    return plain if len(plain) > 1 else held


def check_wide(table: Table, columns: list[int], units: tuple, request: Request) -> None:
    """Take columns as sites only if they look like one variable at different places.

    A sign that they are not gets a warning, and a sure one a refusal. The user's word outweighs it.
    """
    source, labels = table.body.source, [table.headings[c] for c in columns]
    asked = None if table.variable or table.find(request.variable, columns) else request.variable
    asked = None if all(str(asked).lower() in label.lower() for label in labels) else asked
    stems = [names.split_units(label)[0] for label in labels]
    if table.named.keys() & {"site", "value"} or request.lists(labels) or request.lists(stems):
        return
    signs = names.signs_of_variables(labels, list(units))
    signs += ["their headings are months"] * 2 * (sum(map(bool, map(month_of, labels))) > 2)
    signs += ["their headings are times of day"] * 2 * all(map(CLOCK.fullmatch, labels))
    are_numbers = all(re.fullmatch(r"[A-Z]*\d+", stem) for stem in stems)
    sample = table.body.cells[:: len(table.body.cells) // 300 + 1, columns]
    signs += ["their values are unlike"] * (not are_numbers and _are_unlike(sample))
    signs = signs if len(labels) > 1 else []
    n_variables = sum(names.is_variable(label) for label in labels if label.lower() != "value")
    is_slip = asked and labels[1:] and (n_variables > 1 or get_close_matches(asked, stems, 1, 0.8))
    if is_slip or len(set(signs)) < len(signs) or (n_variables and len(signs) > 1):
        raise choose_variable(source, labels, asked, " If each column is a site, give ", _WIDE, ".")
    if asked and n_variables and not labels[1:]:
        found = f"Took {labels[0]!r}, the only values in {source}, as {asked!r}. To confirm, give "
        warn(found, Remedy("variable", labels[0]), ".")
    elif signs or (asked and labels[1:]):
        doubt = signs[0] if signs else f"none is called {asked!r}, which now names the values"
        found = f"Took the columns {listing(labels)} of {source} as sites, although {doubt}."
        warn(f"{found} Give ", _WIDE, " to confirm, or choose one with ", Remedy("variable"), ".")


def _are_unlike(cells: np.ndarray) -> bool:
    """Whether two columns' middle halves lie apart, or one is mostly zero and another never."""
    codes, texts = pd.factorize(cells.ravel())
    numbers = pd.to_numeric([text.replace(",", ".") for text in texts], errors="coerce")
    numbers = np.where(is_code(numbers, CERTAIN + DOUBTFUL), np.nan, numbers)
    values = pd.DataFrame(numbers[codes].reshape(cells.shape)).dropna(axis=1, thresh=5)
    low, high = values.quantile([0.25, 0.75] if len(values) >= 20 else [0, 1]).to_numpy()
    zeros = values.eq(0).sum() / values.count()
    is_dry = len(values) >= 20 and zeros.max() > 0.4 and zeros.min() < 0.02
    return bool(is_dry or low.max(initial=-np.inf) > high.min(initial=np.inf))
