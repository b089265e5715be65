"""A file that gives each site's region."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from bayes_br.data.names import role_of, simplified
from bayes_br.errors import DataError
from bayes_br.io.stations.site_tables import loose_label
from bayes_br.io.tables.cells import TableOptions, read_sheets
from bayes_br.io.tables.headers import with_row_names
from bayes_br.io.tables.numerals import is_gap


def read_regions(path: Path, sites: Collection[str], encoding: str | None = None) -> pd.Series:
    """The column `region` by site, with identifiers spelt as in `sites` where they match one."""
    if not path.is_file():
        raise DataError(f"There is no file of regions at {path}. Check the path.")
    for sheet in map(with_row_names, read_sheets(path, TableOptions(encoding=encoding))):
        for row, headings in enumerate(sheet.cells):
            regions = [i for i, cell in enumerate(headings) if simplified(cell) == "region"]
            if regions and len(headings) > 1:
                named = [i for i, cell in enumerate(headings) if role_of(cell) == "site"]
                column = named[0] if named else int(regions[0] == 0)
                return _by_site(sheet.cells[row + 1 :, [column, regions[0]]].tolist(), sites)
    raise DataError(f"{path} has no heading 'region'. It needs the columns site and region.")


def _by_site(rows: list[list[str]], sites: Collection[str]) -> pd.Series:
    # A spreadsheet drops the zeros that an identifier starts with.
    loose = pd.Series(list(sites), [loose_label(site) for site in sites])
    loose = loose[~loose.index.duplicated(keep=False)]
    pairs = dict.fromkeys(
        (site if site in sites else loose.get(loose_label(site), site), region)
        for site, region in rows
        if site and not is_gap(region)
    )
    found = pd.Series([region for _, region in pairs], [site for site, _ in pairs], dtype=str)
    return found.astype(int) if found.str.fullmatch(r"0|[1-9]\d{0,8}").all() else found
