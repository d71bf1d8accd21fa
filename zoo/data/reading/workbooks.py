"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from itertools import zip_longest

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from zoo.data.reading.cells import Sheet, cell_text, check_cells, check_width
from zoo.data.reading.sources import MAX_BYTES, too_large
from zoo.errors import InputError, unknown


def from_workbook(name: str, content: bytes, wanted: str | None) -> list[Sheet]:
    try:
        if content.startswith(b"PK"):
            _check_extent(name, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = [title for title in book.sheet_names if wanted is None or title.lower() == str(wanted).lower()]
        if not titles:
            raise InputError(f"{name}: {unknown('sheet', wanted, book.sheet_names)}")
        grids = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    except (KeyboardInterrupt, InputError):
        raise
    except BaseException as error:
        # A damaged workbook can make calamine panic, and a Rust panic is not an Exception.
        if not isinstance(error, CalamineError | zipfile.BadZipFile) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"{name} is a damaged, cut-off or password-protected workbook: {error}.") from error
    shown = {sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible}
    sheets = []
    for title, rows in grids.items():
        columns = [pa.array(map(cell_text, cells), pa.string()) for cells in zip_longest(*rows, fillvalue="")]
        check_width(name, len(columns))
        sheets.append(Sheet(name, title, columns, np.arange(1, len(rows) + 1), is_hidden=title not in shown))
    return sheets


def _check_extent(name: str, content: bytes) -> None:
    """A sheet is loaded as a full rectangle, so one far-off cell in a tiny file could exhaust memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise too_large(name, "decompresses to")
        for member in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                xml = archive.read(member)
                letters = set(re.findall(rb'<c r="([A-Z]{1,3})\d+"[^>]*(?<!/)>', xml)) or {b"A"}
                columns = max(sum(26**place * (code - 64) for place, code in enumerate(word[::-1])) for word in letters)
                last = re.match(rb'<row r="(\d+)', xml[xml.rfind(b"<row ", 0, xml.rfind(b"</c>")) :][:40])
                check_cells(name, int(last[1]) if last else 1, columns)
