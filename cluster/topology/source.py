"""The one place that reads bytes, unpacks them and decodes them."""

import bz2
import codecs
import gzip
import io
import json
import re
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from cluster.errors import InputError
from cluster.topology.workbook import Row, read_workbook

MAX_BYTES = 64 * 2**20
"""Before and after unpacking. 50,000 nodes of GraphML take about a third of this."""

MAX_DEPTH = 64
"""Of elements, values and subgraphs. Real files stay under 10."""
TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"

JsonPath = tuple[str | int, ...]

_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]{1,40})["']""")
_JSON_START = re.compile(r'\s*(\{\s*["}]|\{[ \t]*\n|\[\s*[\[{"\]])')
_JSON_GAP = re.compile(r"[\s,:]*")


@dataclass
class Source:
    """Decoded input, with every line ended by a line feed alone."""

    name: str
    text: str
    notes: list[str] = field(default_factory=list)
    sheets: dict[str, list[Row]] | None = None
    """What a workbook has instead of text."""

    def error(self, cause: str, where: int | str | JsonPath | None = None) -> InputError:
        """Return an error at a line, at the path of a JSON value, or about the whole input."""
        if isinstance(where, str):
            return InputError(f"{self.name}, {where[:300]}: {cause}")
        if isinstance(where, tuple):
            where = self._line_of(where)
        return InputError(f"{self.name}{f', line {where}' if where else ''}: {cause}")

    def error_at(self, cause: str, position: int) -> InputError:
        """Return an error at the line of an offset into the text."""
        return self.error(cause, self.text.count("\n", 0, position) + 1)

    def objects(
        self, parent: Any, path: JsonPath, key: str, *, optional: bool = False
    ) -> Iterator[tuple[JsonPath, dict[str, Any]]]:
        """Yield the path and value of each object in the list `parent[key]`."""
        entries = parent.get(key) if isinstance(parent, dict) else None
        if entries is None and optional:
            return
        if not isinstance(entries, list):
            raise self.error(f"{key!r} must be present, and a list", path)
        yield from self.entries(entries, (*path, key))

    def entries(self, entries: object, path: JsonPath) -> Iterator[tuple[JsonPath, dict[str, Any]]]:
        """Yield the path and value of each object in the list at `path`."""
        name = repr(path[-1]) if path else "the document"
        if not isinstance(entries, list):
            raise self.error(f"{name} must be a list", path)
        for index, entry in enumerate(entries):
            if not isinstance(entry, dict):
                raise self.error(f"each entry of {name} must be an object", (*path, index))
            yield (*path, index), entry

    @cached_property
    def json(self) -> Any:
        """The parsed document, or None if the text does not start like JSON."""
        if not _JSON_START.match(self.text):
            return None
        too_deep = self.error(TOO_DEEP)
        try:
            document = json.loads(self.text)
        except json.JSONDecodeError as error:
            raise self.error(f"not valid JSON: {error.msg}", error.lineno) from None
        except RecursionError:
            raise too_deep from None
        except ValueError:
            raise self.error("a number has too many digits") from None
        level = [document]
        for _ in range(MAX_DEPTH):
            level = [
                child
                for value in level
                for child in (value.values() if isinstance(value, dict) else value)
                if isinstance(child, dict | list)
            ]
        if level:
            raise too_deep
        return document

    def _line_of(self, path: JsonPath) -> int:
        """Find a JSON value again in the text. Only an error pays for this."""
        decode = json.JSONDecoder().raw_decode

        def skip(position: int) -> int:
            gap = _JSON_GAP.match(self.text, position)
            return gap.end() if gap else position

        position = skip(0)
        for step in path:
            position = skip(position + 1)
            found, index = position, 0
            while self.text[position] not in "]}":
                key = index
                if isinstance(step, str):
                    key, position = decode(self.text, position)
                    position = skip(position)
                if key == step:  # of repeated keys the last counts, as in the parser
                    found = position
                position = skip(decode(self.text, position)[1])
                index += 1
            position = found
        return self.text.count("\n", 0, position) + 1


def open_source(path: str) -> Source:
    """Read a file, or standard input for `-`."""
    source = Source("standard input" if path == "-" else path, "")
    try:
        if path == "-":
            data = sys.stdin.buffer.read(MAX_BYTES + 1)
        else:
            with Path(path).open("rb") as file:
                data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise source.error("no such file; give a file or a generator such as grid:8x8") from None
    except OSError as error:
        raise source.error(f"cannot read it: {error.strerror}") from None
    if data.startswith(b"\x1f\x8b") and len(data) <= MAX_BYTES:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise source.error(f"damaged gzip data: {error}") from None
    elif re.match(rb"BZh[1-9]1AY&SY", data) and len(data) <= MAX_BYTES:  # as CAIDA publishes
        try:
            data = bz2.BZ2File(io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError) as error:
            raise source.error(f"damaged bzip2 data: {error}") from None
    if len(data) > MAX_BYTES:
        raise source.error(f"larger than the limit of {MAX_BYTES // 2**20} MiB")
    if data.startswith(b"PK\x03\x04") and b"xl/workbook" in data:
        try:
            source.sheets = read_workbook(data, MAX_BYTES)
        except ValueError as error:
            raise source.error(str(error)) from None
        return source
    text = _decode(data, source).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise source.error(
            "not a text file; save a spreadsheet as xlsx or CSV, and unpack an archive"
        )
    source.text = text.replace("\r\n", "\n").replace("\r", "\n")
    return source


def _decode(data: bytes, source: Source) -> str:
    encoding = _marked_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise source.error(f"unknown encoding {encoding!r}; save it as UTF-8") from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        if encoding and encoding != "utf-8":
            raise source.error(f"not valid {encoding} text; save it as UTF-8") from None
        # Another code page hardly ever forms valid UTF-8, so any of that marks a damaged file.
        if encoding or (b"\0" not in data and not data.decode("utf-8", "ignore").isascii()):
            cause = f"byte 0x{data[start]:02X} is not UTF-8; retype it, or save the file as UTF-8"
            raise source.error(cause, data.count(b"\n", 0, start) + 1) from None
    if re.search(rb"[\x80-\xff]{4}", data) and b"\0" not in data:
        # Western names have an accent here and there. Whole words of them are another script.
        raise source.error("not UTF-8, and its code page is unclear; save it as UTF-8")
    source.notes.append("read as Windows-1252 (save it as UTF-8 if names look wrong)")
    try:
        return data.decode("cp1252", "replace" if b"\0" in data else "strict")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise source.error("neither UTF-8 nor Windows-1252; save it as UTF-8", line) from None


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: ASCII letters have a zero byte, always on the same side.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4 and min(even, odd) * 10 < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    declared = _XML_ENCODING.match(data)
    # A declaration that can be read as ASCII is not in UTF-16, whatever it says.
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None
