"""An event set as a long table, with a row for each event and place."""

import csv
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayes_br.errors import DataError, Remedy
from bayes_br.files import with_text_as_text, written_whole

ENDINGS = (".parquet", ".csv")
_ROWS_AT_ONCE = 500_000


def check_target(target: Path) -> None:
    """An earlier table of events may be replaced, and nothing else."""
    if target.suffix == ".parquet" and find_spec("pyarrow") is None:
        raise DataError("Writing Parquet needs the package pyarrow: pip install pyarrow.")
    if target.exists() and not _holds_events(target):
        raise DataError(
            f"{target} holds something else than simulated events. Choose another ",
            Remedy("out", python="path"),
            ", or delete it.",
        )


def _holds_events(path: Path) -> bool:
    with suppress(OSError, ValueError):
        if path.suffix == ".csv":
            names = list(pd.read_csv(path, nrows=0))
        else:
            import pyarrow.parquet

            names = pyarrow.parquet.read_schema(path).names
        return names[0].startswith("event_") and names[-1].startswith("simulated_")
    return False


def write_table(fields: xr.DataArray, target: Path) -> None:
    """Whole or not at all, and a few events at a time."""
    with written_whole(target) as scratch:
        if target.suffix == ".csv":
            units = fields.attrs.get("units")
            for number, part in enumerate(_parts(fields)):
                part = part.rename(
                    columns={part.columns[-1]: f"{part.columns[-1]} ({units})"} if units else {}
                )
                # In quotes, a label such as 007 is text to a reader that heeds them.
                options = {"mode": "a", "header": not number, "quoting": csv.QUOTE_NONNUMERIC}
                with_text_as_text(part).to_csv(scratch, index=False, encoding="utf-8", **options)
            return
        import pyarrow.parquet

        tables = (pyarrow.Table.from_pandas(p, preserve_index=False) for p in _parts(fields))
        first, about = next(tables), {name: str(value) for name, value in fields.attrs.items()}
        with pyarrow.parquet.ParquetWriter(scratch, first.schema.with_metadata(about)) as file:
            file.write_table(first)
            for table in tables:
                file.write_table(table)


def _parts(fields: xr.DataArray) -> Iterator[pd.DataFrame]:
    step, name = max(1, _ROWS_AT_ONCE // fields[0].size), f"simulated_{fields.name}"
    of_events = [label for label, own in fields.coords.items() if "sample" in own.dims]
    of_events.sort(key=lambda label: not str(label).startswith("event"))
    # Those of the places are the same for each event, and only the ones that place it are repeated.
    in_time = set(fields[of_events[-1]].dims)
    others = [
        label
        for label, own in fields.coords.items()
        if label not in of_events
        and (set(own.dims) <= in_time or label in (*fields.dims, "lon", "lat", "x", "y"))
    ]
    for start in range(0, len(fields), step):
        part = fields[start : start + step].load()
        present = ~np.isnan(part.values)
        columns = {
            str(label): part[label]
            .variable.set_dims(part.sizes)
            .transpose(*part.dims)
            .values[present]
            for label in (*of_events, *others)
        }
        # Parquet has no calendars but the usual one.
        columns = {n: c.astype(str) if c.dtype.kind == "O" else c for n, c in columns.items()}
        yield pd.DataFrame(columns | {name: part.values[present]})
