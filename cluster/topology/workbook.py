"""The cells of an xlsx workbook, as text."""

import io
import warnings
import zipfile

Row = tuple[int, list[str]]
"""A line's number and its cells."""

_MAX_CELLS = 5_000_000


def read_workbook(data: bytes, max_bytes: int) -> dict[str, list[Row]]:
    """Return the filled rows of each visible sheet, or raise ValueError with the cause."""
    import openpyxl  # slow to import, and few files need it

    sheets: dict[str, list[Row]] = {}
    room = _MAX_CELLS
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > max_bytes:
            raise ValueError(f"larger than the limit of {max_bytes // 2**20} MiB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                if sheet.sheet_state != "visible":
                    continue
                sheet.reset_dimensions()  # some programs misstate them
                for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
                    if (room := room - len(values) - 1) < 0:
                        raise ValueError(f"more than {_MAX_CELLS:,} cells")
                    cells = [_text(value) for value in values]
                    while cells and not cells[-1]:
                        cells.pop()
                    if cells:
                        sheets.setdefault(sheet.title, []).append((number, cells))
    except MemoryError:
        raise
    except Exception as error:  # a damaged part surfaces as any error of zipfile or the parser
        raise ValueError(f"cannot read the workbook: {str(error)[:200]}") from None
    return sheets


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).replace("\n", " ").strip()
