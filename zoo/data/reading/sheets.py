"""Tell formats apart by their content, and turn each into sheets of cells."""

import re
from collections.abc import Callable, Iterator
from typing import TypeVar

import pandas as pd

from zoo.data.reading import frames
from zoo.data.reading import options as reading_options
from zoo.data.reading.cells import NoTableError, Sheet
from zoo.data.reading.delimited import read_text
from zoo.data.reading.options import Options
from zoo.data.reading.sources import Source, contents, expand
from zoo.data.reading.workbooks import from_workbook
from zoo.errors import counted, some

Result = TypeVar("Result")

_READERS = {
    rb"PAR1": frames.from_parquet,
    rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00": frames.from_stata,
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": frames.from_r,
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': frames.from_json,
}
_UNREAD = {
    rb"MATLAB \d": "a MATLAB file. Export it with writetable, or load it with scipy.io.loadmat and pass a DataFrame",
    rb"\x89HDF|CDF[\x01\x02]": "an HDF5 or netCDF file. Load it with pandas or xarray, and pass a DataFrame",
    rb"ARROW1": "a Feather file. Load it with pandas.read_feather, and pass the DataFrame",
    rb"\$FL[23]": "an SPSS file. Load it with pandas.read_spss, and pass the DataFrame",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*": "a SAS file. Load it with pandas.read_sas, and pass the DataFrame",
    rb"\x80[\x02-\x05]": "a Python pickle, which can run code. If you trust it, load it and pass the DataFrame",
    rb"SQLite format": "an SQLite database. Query it with pandas.read_sql, and pass the DataFrame",
    rb"%PDF": "a PDF document, not a table",
}


def read_files(
    source: Source, options: Options, parse: Callable[[list[Sheet]], Result], notes: list[str]
) -> Iterator[Result]:
    """Parse the sheets of each file in turn.

    Args:
        source: as for the readers.
        options: the same.
        parse: raises `NoTableError` for a file that is no table of its kind. Where the user did not name that file, as
            in a folder or an archive, or it is empty, it is set aside as long as some other file is read.
        notes: gains a note on such files.
    """
    reading_options.check(options)
    strays: dict[str, NoTableError] = {}
    any_read = False
    for item, named in expand(source):
        if isinstance(item, pd.DataFrame):
            any_read = True
            yield parse([frames.from_frame("the DataFrame", item)])
            continue
        for name, content in contents(item):
            try:
                parsed = parse(_sheets(name, content, options))
            except NoTableError as error:
                if named and name == item.name and content.strip():
                    raise
                strays[name] = error
            else:
                any_read = True
                yield parsed
    if not any_read:
        raise next(iter(strays.values()), NoTableError(f"{source} is an archive with no files."))
    if strays:
        notes.append(f"Set aside {counted(len(strays), 'file')}: {some(strays)}. {next(iter(strays.values()))}")


def _sheets(name: str, content: bytes, options: Options) -> list[Sheet]:
    if content.startswith((b"\xd0\xcf\x11\xe0", b"PK\x03\x04")):
        return from_workbook(name, content, options.get("sheet"))
    for signature, reader in _READERS.items():
        if re.match(signature, content):
            sheets = reader(name, content)
            return [sheet for sheet in sheets if sheet.title == options.get("sheet")] or sheets
    for signature, description in _UNREAD.items():
        if re.match(signature, content):
            raise NoTableError(f"{name} is {description}.")
    return [read_text(name, content, options)]
