"""Sizes past which we refuse, before allocating, rather than exhaust the machine's memory."""

from pathlib import Path

from .errors import DataError
from .messages import Message
from .sources import FilePath

MAX_FILE_BYTES = 1_000_000_000  # a table, map or graph, once decompressed
MAX_ROWS = 5_000_000
MAX_TABLE_CELLS = 50_000_000
MAX_AREAS = 1_000_000
MAX_TIMES = 10_000
MAX_AREA_TIMES = 10_000_000
MAX_DENSE_SITES = 5_000
MAX_PIXELS = 100_000_000
MAX_FORMULA_CHARACTERS = 5_000
MAX_FORMULA_COLUMNS = 1_000


def check(size: float, limit: int, what: str, remedy: str) -> None:
    """Refuse `size` of `what` if that is over the limit."""
    if size > limit:
        raise DataError(
            Message("{:,.0f} {} are over the limit of {:,}. {}", size, what, limit, remedy)
        )


def check_dense_sites(n: int) -> None:
    """Refuse a dense covariance matrix over too many sites."""
    remedy = Message("Use `field=dm.Vecchia()`, whose cost grows only linearly with the sites.")
    check(n, MAX_DENSE_SITES, "sites in a dense covariance matrix", remedy)


def check_pixels(n: float, remedy: str = "Crop the raster, or coarsen it, in a GIS.") -> None:
    """Refuse too large a grid or raster."""
    check(n, MAX_PIXELS, "pixels", remedy)


def check_table(rows: int, columns: int, name: str) -> None:
    """Refuse too large a table."""
    remedy = "Keep only the rows and columns that the analysis needs, or sum people by site."
    check(rows, MAX_ROWS, f"rows in {name}", remedy)
    check(rows * columns, MAX_TABLE_CELLS, f"cells in {name}", remedy)


def check_bytes(size: int, name: str) -> None:
    """Refuse too large a file."""
    check(size, MAX_FILE_BYTES, f"bytes in {name}", "Export only the part that you need.")


def existing_file(path: FilePath) -> Path:
    """The path of a local file that exists. Addresses on a network are never opened."""
    try:
        file = Path(path).expanduser()
        found = file.is_file()
    except (TypeError, OSError, RuntimeError) as error:
        raise DataError(f"Expected the path of a file, not this {type(path).__name__}.") from error
    if not found:
        state = "is a folder" if file.is_dir() else "does not exist"
        raise DataError(f"{path} {state}. Give the path of a file on this computer.")
    if file.stat().st_size == 0:
        raise DataError(f"{file.name} is empty. Export or download it again.")
    return file
