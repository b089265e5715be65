"""The stated limits. Each check runs before the memory that it guards is allocated."""

from bayes_br.errors import DataError, Message, Remedy

MAX_PAIRS = 20_000_000
MAX_PAIR_TIMES = 10_000_000_000
MAX_FORMULA_LENGTH = 2_000
MAX_DESIGN_COLUMNS = 1_000
MAX_DESIGN_CELLS = 200_000_000
MAX_TABLE_BYTES = 500_000_000
MAX_TABLE_CELLS = 50_000_000
MAX_ARRAY_CELLS = 500_000_000
MAX_GRID_POINTS = 10_000_000
MAX_STATIONS = 5_000
MAX_FIELDS = 10_000_000_000
MAX_LEVELS = 10_000
MAX_PLACES = 4_000_000
MAX_PERIODS = 1_000_000
MAX_ANSWER = 20_000_000

# A long series is read this many values at a time.
CHUNK_VALUES = 4_000_000


def check_pairs(n_pairs: int, n_times: int) -> None:
    """Refuse a pairwise likelihood that would not fit in memory, or not finish."""
    remedy = Message(
        "Lower ",
        Remedy("max_distance", python="max_distance"),
        " or ",
        Remedy("neighbours", python="neighbours"),
        ", or split the sites into regions.",
    )
    if n_pairs > MAX_PAIRS:
        raise DataError(f"{n_pairs:,} pairs of sites exceed the limit of {MAX_PAIRS:,}. ", remedy)
    if int(n_pairs) * int(n_times) > MAX_PAIR_TIMES:
        raise DataError(
            f"{n_pairs:,} pairs at {n_times:,} times exceed the limit of {MAX_PAIR_TIMES:,} "
            "terms in the likelihood. ",
            remedy,
        )


def check_size(
    what: str, count: float, limit: int, remedy: str = "Ask for fewer at a time"
) -> None:
    """Refuse more of something than could be held, or worked through."""
    if count > limit:
        raise DataError(f"{count:,.0f} {what} exceed the limit of {limit:,}. {remedy}.")


def check_formula(text: str) -> None:
    """Refuse a formula too long to parse safely."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise DataError(
            f"The formula has {len(text):,} characters, and the limit is {MAX_FORMULA_LENGTH:,}. "
            "Compute long expressions beforehand and pass them in covariates=."
        )


def check_design(n_rows: int, n_columns: int) -> None:
    """Refuse a design matrix that is too large."""
    remedy = "Use fewer knots, levels or interactions."
    if n_columns > MAX_DESIGN_COLUMNS:
        raise DataError(
            f"The formula has {n_columns:,} coefficients, and the limit is "
            f"{MAX_DESIGN_COLUMNS:,}. {remedy}"
        )
    if int(n_rows) * int(n_columns) > MAX_DESIGN_CELLS:
        raise DataError(
            f"A design of {n_rows:,} rows and {n_columns:,} columns exceeds the limit of "
            f"{MAX_DESIGN_CELLS:,} cells. {remedy}"
        )


def check_table(source: object, *, n_bytes: int = 0, n_cells: int = 0) -> None:
    """Refuse a text table or workbook that is too large to hold as text."""
    for size, limit, what in (
        (n_bytes, MAX_TABLE_BYTES, "bytes"),
        (n_cells, MAX_TABLE_CELLS, "cells"),
    ):
        if size > limit:
            raise DataError(
                f"{source} holds more than {limit:,} {what}, the limit for a table. Split it "
                "into several files, or save it as NetCDF, which is read lazily."
            )


def check_array(n_times: int, n_sites: int) -> None:
    """Refuse to hold more values than this in memory at once."""
    if int(n_times) * int(n_sites) > MAX_ARRAY_CELLS:
        raise DataError(
            f"{n_times:,} times at {n_sites:,} sites exceed the limit of {MAX_ARRAY_CELLS:,} "
            "values in memory. Select fewer sites or years, for instance with ",
            Remedy("bounds", python="bounds= in read_series"),
            ". A series from NetCDF files is streamed if Dask is installed: pip install dask.",
        )


def check_grid(n_points: float) -> None:
    """Refuse a regular grid with too many points."""
    if n_points > MAX_GRID_POINTS:
        raise DataError(
            f"The grid would have {n_points:,.0f} points, and the limit is {MAX_GRID_POINTS:,}. ",
            Remedy("resolution"),
            " is in degrees: raise it, or narrow ",
            Remedy("bounds"),
            ".",
        )


def check_stations(n_stations: int) -> None:
    """Refuse to download more stations than could be read together."""
    if n_stations > MAX_STATIONS:
        raise DataError(
            f"{n_stations:,} stations exceed the limit of {MAX_STATIONS:,} in one download. Narrow "
            "the area or raise ",
            Remedy("min_years", python="min_years"),
            ".",
        )
