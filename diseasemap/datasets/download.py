"""Fetch the files behind the real examples. `files.csv` pins each by commit and checksum."""

import csv
import os
from importlib.resources import files
from pathlib import Path

import pooch

from ..data_schemas import DataError
from ..data_schemas.messages import Message, joined

HOST = "https://raw.githubusercontent.com"
VARIABLE = "DISEASEMAP_DATA"
type Folder = str | os.PathLike[str] | None


def registry() -> dict[str, tuple[str, str]]:
    """The address and the SHA-256 checksum of each file, by name."""
    lines = files(__package__).joinpath("files.csv").read_text(encoding="utf-8").splitlines()
    return {
        row["name"]: (f"{HOST}/{row['repository']}/{row['commit']}/{row['path']}", row["sha256"])
        for row in csv.DictReader(lines)
    }


def fetch(*names: str, folder: Folder) -> dict[str, Path]:
    """The paths of the named files in the cache folder, downloading those that are not there."""
    cache = Path(folder or os.environ.get(VARIABLE) or pooch.os_cache("diseasemap")).expanduser()
    known = registry()
    missing = [name for name in names if not (cache / name).exists()]
    for name in names:
        url, checksum = known[name]
        if name in missing:
            try:
                pooch.retrieve(url, f"sha256:{checksum}", fname=name, path=cache)
            except (OSError, ValueError) as error:
                wanted = [known[other][0] for other in missing[missing.index(name) :]]
                raise DataError(_how_to_fetch(name, wanted, cache, error)) from error
        # pooch would replace a file that differs, but the folder may hold the user's own files.
        elif not (cache / name).is_file() or pooch.file_hash(str(cache / name)) != checksum:
            raise DataError(
                f"{cache / name} is damaged or is another file: its checksum is not that of {url}. "
                "Move it away and it will be downloaded again, or name another folder."
            )
    return {name: cache / name for name in names}


def _how_to_fetch(name: str, urls: list[str], cache: Path, error: Exception) -> str:
    import requests  # slow to import, and needed only here

    if isinstance(error, requests.HTTPError) and error.response is not None:
        cause = f"the server answered {error.response.status_code}"
    elif isinstance(error, requests.RequestException):
        cause = "the server could not be reached"
    elif isinstance(error, OSError):
        cause = "the folder cannot be written to"
    else:
        cause = "what the server sent has the wrong checksum"
    return joined(
        "\n",
        [
            f"Could not download {name}: {cause}. Fetch",
            *(f"  {url}" for url in urls),
            Message(
                "by other means into {}, keeping the file names. To use another folder, pass "
                "`folder=` or set {}. `dm.datasets.north_carolina_sids()` and the simulators need "
                "no network.",
                cache,
                VARIABLE,
            ),
        ],
    )
