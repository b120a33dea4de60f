"""Turn a file's bytes into text, whatever its compression and encoding."""

import bz2
import gzip
import json
import lzma
import re
import zipfile
import zlib
from itertools import islice
from pathlib import Path
from types import ModuleType

from .. import limits
from ..errors import DataError, listing, warn
from ..messages import Cells, Message

_PACKERS: dict[bytes, ModuleType] = {b"\x1f\x8b": gzip, b"BZh[1-9]1AY": bz2, b"\xfd7zXZ": lzma}
_NAME_IT = Message(
    'Save it as UTF-8, or name its encoding, as in `dm.read_table(path, encoding="cp1251")`.'
)


def unpacked(file: Path) -> tuple[bytes, str]:
    """A file's content, decompressed if need be, and the suffix of what is inside."""
    limits.check_bytes(file.stat().st_size, file.name)
    try:
        with file.open("rb") as stream:
            start = stream.read(8)
        for magic, packer in _PACKERS.items():
            if re.match(magic, start):
                with packer.open(file) as stream:  # measure first, holding nothing in memory
                    limits.check_bytes(stream.seek(limits.MAX_FILE_BYTES + 1), file.name)
                with packer.open(file) as stream:
                    return stream.read(), Path(file.stem).suffix.lower() or file.suffix.lower()
        if file.suffix.lower() == ".zip":
            with zipfile.ZipFile(file) as archive:
                names = [n for n in archive.namelist() if not re.search("__MACOSX|/$", n)]
                if len(names) != 1:
                    raise DataError(f"{file.name} holds {listing(names)}. Unzip the one you need.")
                limits.check_bytes(archive.getinfo(names[0]).file_size, file.name)
                return archive.read(names[0]), Path(names[0]).suffix.lower()
        return file.read_bytes(), file.suffix.lower()
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise DataError(f"{file.name} cannot be read ({error}). Copy it again.") from error


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Text with Unix line ends, from Unicode, from Windows-1252 or from the named encoding."""
    expected = encoding or json.detect_encoding(content)  # UTF-8, 16 or 32, for any text
    try:
        text = content.decode(expected)
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise DataError(
                Message("{} is not {} text ({}). {}", name, encoding, error, _NAME_IT)
            ) from error
        _refuse_binary(content[:4096].decode("latin-1"), name)
        text = _western(content, name)
    text = text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\r\n", "\n")
    _refuse_binary(text, name)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _refuse_binary(text: str, name: str) -> None:
    if "\x00" in text or len(re.findall("[\x01-\x08\x0e-\x19]", text[:4096])) > 4:
        raise DataError(
            f"{name} holds NUL or other control characters, so it is damaged, or not in a format "
            "that we read. Export it as CSV without them."
        )


def _western(content: bytes, name: str) -> str:
    """Windows-1252, which includes Latin-1. No file says which code page it is in, so we warn."""
    try:
        text = content.decode("cp1252")
    except UnicodeDecodeError as error:
        line = len(content[: error.end].splitlines())
        raise DataError(
            Message("{} is neither UTF-8 nor Windows-1252 (line {}). {}", name, line, _NAME_IT)
        ) from error
    words = (found[0] for found in re.finditer(r"\w{0,20}[^\x00-\x7f]\w*", text))
    warn(
        Message(
            "{} is not UTF-8, and was read as cp1252{}. If that looks wrong, use "
            "`dm.read_table(path, encoding=...)` or save it as UTF-8.",
            name,
            Cells(f", giving words like {listing(dict.fromkeys(islice(words, 3)))}"),
        )
    )
    return text
