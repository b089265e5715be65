"""A pandas table or a Parquet file as cells, to be read by the same rules as any other table."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_br.data.limits import check_table
from bayes_br.data.sites import site_labels
from bayes_br.data.times import time_labels, time_values
from bayes_br.errors import DataError
from bayes_br.io.formats import identified
from bayes_br.io.tables.cells import Sheet, TableOptions, read_sheets


def sheets_in(path: Path, options: TableOptions) -> list[Sheet]:
    """The sheets of a table of any kind."""
    file, kind = identified(path)[0]
    if kind in ("netcdf", "zarr"):
        raise DataError(f"{path} is no table. Open it with xarray, and pass on what it holds.")
    return [read_parquet(file)] if kind == "parquet" else read_sheets(path, options)


def sheet_of(table: pd.DataFrame | pd.Series, source: str) -> Sheet:
    """The headings and rows of a table, with its index as columns unless it only counts rows."""
    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    check_table(source, n_cells=table.size)
    if table.empty:
        raise DataError(f"{source} is empty. Check what you selected.")
    levels = [table.index.get_level_values(level) for level in range(table.index.nlevels)]
    levels = [i for i in levels if i.name is None or i.name not in list(table)]
    levels = [] if _only_counts(table.index) else levels
    columns = [*levels, *(table.iloc[:, at] for at in range(table.shape[1]))]
    known: dict[str, str] = {}
    cells = np.column_stack([_texts(column, known) for column in columns])
    lines = np.arange(1, len(cells) + 1)
    if levels or not _only_counts(table.columns):
        headings = ["" if level.name is None else str(level.name) for level in levels]
        cells = np.vstack([np.array(headings + _headings(table.columns), dtype=object), cells])
        lines = np.append(0, lines)
    sheet = Sheet(cells, lines, np.full(len(cells), len(columns)), source, None, "row")
    return sheet.rows((cells != "").any(axis=1))


def read_parquet(path: Path) -> Sheet:
    """The table in a Parquet file."""
    if find_spec("pyarrow") is None:
        raise DataError(f"{path} is Parquet, which needs PyArrow: pip install pyarrow.")
    import pyarrow
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            check_table(path, n_cells=file.metadata.num_rows * file.metadata.num_columns)
            table = file.read().to_pandas()
    except DataError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise DataError(
            f"{path} cannot be read as Parquet ({error}). Copy or download it again."
        ) from None
    return sheet_of(table, str(path))


def _only_counts(index: pd.Index) -> bool:
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def _headings(columns: pd.Index) -> list[str]:
    """Of several levels of headings, those that tell the columns apart."""
    levels = [columns.get_level_values(level) for level in range(columns.nlevels)]
    texts = [_texts(level, {}) for level in levels]
    texts = [level for level in texts if len(set(level)) > 1] or texts[-1:]
    return [" ".join(filter(None, parts)) for parts in zip(*texts, strict=True)]


def _texts(column: pd.Series | pd.Index, known: dict[str, str]) -> np.ndarray:
    """Each value as text, and a gap as none. Equal texts are held once, to save memory."""
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # Cells that hold lists.
        codes, values = pd.factorize(column.astype(str))
    if isinstance(values, pd.PeriodIndex) and values.freqstr[0] not in "MY":
        values = values.to_timestamp()
    if isinstance(values, pd.DatetimeIndex):
        texts = time_labels(time_values(values, "the table"))
    else:
        texts = site_labels(np.asarray(values)).tolist()
    if column.dtype.kind == "f":  # A fourth decimal keeps 1.234 from being read as thousands.
        texts = [f"{text}0" if text[-4:-3] == "." else text for text in texts]
    shared = [known.setdefault(text, text.strip()) for text in texts]
    return np.array([*shared, ""], dtype=object)[codes]
