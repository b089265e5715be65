"""The bytes of a file, unpacked, and its text in whatever encoding it was saved."""

import codecs
import gzip
import io
import re
import unicodedata
import zipfile
from pathlib import Path

from bayes_br.data import limits
from bayes_br.errors import DataError, Remedy, listing, warn
from bayes_br.io.formats import reading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = re.compile(
    "[àáâãäåæçèéêëíîïñóôõöøúûüß°²³µ\u00a0\u2013]|(?<![a-z])[ÀÁÂÄÅÆÇÈÉÍÑÓÖØÚÜ]|(?<=[a-z])\u2019"
)
_STRAY = "[\udc80-\udcff]"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
_SPACES = dict.fromkeys(map(ord, "\u00a0\u202f\u2009\u3000"), " ")


def read_bytes(path: Path) -> bytes:
    """The contents of a file, or of the one file that it compresses. A workbook stays packed."""
    with reading(path):
        limits.check_table(path, n_bytes=path.stat().st_size)
        content = path.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.MAX_TABLE_BYTES + 1)
            limits.check_table(path, n_bytes=len(content))
        elif content.startswith(b"PK\x03\x04"):
            content = _unzipped(content, path)
    return content


def _unzipped(content: bytes, path: Path) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [m for m in archive.infolist() if not m.is_dir() and "__MACOSX" not in m.filename]
        limits.check_table(path, n_bytes=sum(member.file_size for member in members))
        if any(member.filename.startswith("xl/") for member in members):
            return content
        if len(members) != 1 or members[0].flag_bits & 1:
            raise DataError(
                f"{path} is an archive of {listing(m.filename for m in members)}. Unpack it, or "
                "if it is a spreadsheet, save it as .xlsx or CSV."
            )
        return archive.read(members[0])


def decode(content: bytes, source: object, encoding: str | None = None) -> str:
    """Text with plain line ends. Warns where the encoding had to be guessed."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            f"{source} is an old (.xls) or password-protected workbook. Save it as .xlsx or CSV."
        )
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    chosen = marked or encoding or _unmarked_utf16(content)
    if chosen is None and b"\0" in content.rstrip(b"\0")[:4096]:
        raise DataError(f"{source} is not a text table, an .xlsx workbook, Parquet or NetCDF.")
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise DataError(
            Remedy("encoding", encoding), " is not known. Try 'utf-8' or 'cp1252'."
        ) from None
    except UnicodeDecodeError as error:
        if chosen:
            found = f"{source} is not {chosen} text at byte {error.start}. Save it as UTF-8"
            raise DataError(f"{found}, or give its ", Remedy("encoding"), ".") from None
        text = _legacy(content, source)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE | _SPACES))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")


def _unmarked_utf16(content: bytes) -> str | None:
    head = content[:2000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy(content: bytes, source: object) -> str:
    """A code page cannot be read off a file, so take the likeliest and show what it gives."""
    lenient = content.decode("utf-8", errors="surrogateescape")
    strays = re.findall(_STRAY, lenient)
    if len(re.findall("[\u00a0-\u024f]", lenient)) > len(strays):
        line = lenient.count("\n", 0, lenient.index(strays[0])) + 1
        warn(f"{source} is UTF-8 but for a few bytes, the first on line {line}. Check that line.")
        return re.sub(
            _STRAY, lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), lenient
        )
    words = b" ".join(re.findall(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]*", content)[:500])
    n_foreign = sum(byte > 127 for byte in words)
    scores = {
        name: len(_WESTERN.findall(words.decode(name, errors="replace")))
        for name in ("cp1252", "mac_roman", "cp850")
    }
    chosen = max(scores, key=lambda name: scores[name])
    if scores[chosen] < n_foreign / 2 or re.search(rb"[\x80-\xff]{4}", words):
        from charset_normalizer import from_bytes

        best = from_bytes(words).best()
        chosen = best.encoding if best and not best.encoding.startswith("utf") else "cp1252"
    shown = listing(dict.fromkeys(words.decode(chosen, errors="replace").split()), 3)
    found = f"{source} is not UTF-8. Read as {chosen}, it has {shown}."
    warn(f"{found} If not right, give ", Remedy("encoding"), ".")
    return content.decode(chosen, errors="replace")
