"""Tables whose every row has a date. Blank rows and remarks are set aside, and a faulty row is an error."""

import copy
import datetime
import re
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from zoo.data.contracts import MONTH_NAMES, parse_contract
from zoo.data.reading import vocabulary
from zoo.data.reading.cells import NoTableError, Sheet, clean
from zoo.data.reading.dates import has_short_year, is_evening, readings
from zoo.data.reading.layout import ONE_DAYS_CURVE, Layout
from zoo.data.reading.numbers import is_number
from zoo.data.reading.options import Options
from zoo.data.reading.tables import Column, Table, label_columns
from zoo.errors import InputError, counted, some

_BARS = ("open", "high", "low", "close", "volume", "open interest")
_TOTALS = re.compile(r"(grand |sub)?total|sum|average|avg|mean|median|min|max|count|high|low", re.IGNORECASE)


class DatedTable(Table):
    """`columns` are those beside the dates."""

    def __init__(self, sheet: Sheet, layout: Layout, indices: range, dates: list[int], options: Options) -> None:
        columns = label_columns(layout.headers, indices)
        rows = np.arange(layout.first_row, len(sheet.lines))
        super().__init__(sheet, [column for column in columns if column.index not in dates], rows, options)
        self.titles = layout.titles
        parts = [columns[index - indices.start] for index in dates]
        column = parts[0]
        self.header_labels = column.labels
        found, codes, texts = self.dates_in(column, self._joined(parts) if len(parts) > 1 else None)
        self._check_undated(np.isnat(found), codes, texts, column)
        self.dates = found[~np.isnat(found)]
        self.rows = rows[~np.isnat(found)]
        if not len(self.rows):
            raise NoTableError(f"{sheet.name} has a header, but no rows of data.")
        sample = texts[codes[self.rows[0] - rows[0]]]
        if has_short_year(sample):
            self._check_century(column)
        # English months or US dates in a comma-separated file show where it was written.
        american = (
            len(parts) > 1
            or bool(re.match(r"[^:]*[A-Za-z]{3}", sample))
            or (options.get("date_format") or "").startswith(("mdy", "%m"))
            or any(text and readings(text).keys() == {"mdy"} for text in texts[:100])
        )
        self.comma_groups_thousands = american and sheet.delimiter == ","
        self.dot_is_doubtful = sheet.delimiter == ";" or (
            sheet.delimiter != "," and bool(re.match(r"\d+\.\d+\.\d", sample))
        )
        self._check_widths(layout)
        if not layout.headers:
            self._recognise_bars()
        self._recognise_key()
        self._require_quote_dates(column)
        if not options.get("date_format"):
            self._note_quarters(sample, texts)
            self._move_evenings(sample, texts)

    @cached_property
    def context(self) -> str:
        """What it says about all of its rows: its names and titles, and any text that a column only repeats."""
        steady = [column for column in self.columns[:30] if not column.role[0] and len(self.opening(column)) == 1]
        repeated = (texts[0] for column in steady if len(texts := self.distinct(column)[1]) == 1)
        return " ".join([self.sheet.file, self.sheet.title, *self.titles[:3], *repeated])

    def set_aside(self, rows: np.ndarray, kind: str) -> None:
        if rows.any():
            self.notes.append(f"Set aside {counted(rows.sum(), 'row')} of {kind}.")
            self.rows = self.rows[~rows]
            self.dates = self.dates[~rows]

    def copy(self) -> Self:
        """One whose rows, notes and used columns can change apart from this one's."""
        other = copy.copy(self)
        other.notes = list(self.notes)
        other.used = set(self.used)
        return other

    def _require_quote_dates(self, column: Column) -> None:
        """Where each row is another contract, dates under a name such as Delivery belong to the contracts."""
        if column.role[0] == "date" or "date" in self.roles or not (codes := self.find("contract")):
            return
        contracts = list(map(parse_contract, self.distinct(codes)[1]))
        if (
            len(contracts) == len(self.rows) > 1
            and len(set(self.dates)) > 1
            and all(item and item.month for item in contracts)
        ):
            raise InputError(
                f"{self.sheet.name} has no quote date: it has one row for each contract, and {column.name!r} seems "
                f"to be the contract's own date. {ONE_DAYS_CURVE} If those are quote dates, say so with "
                f'roles={{"date": {column.name!r}}} (--role).'
            )

    def _note_quarters(self, sample: str, texts: list[str]) -> None:
        if "quarter" in readings(sample) and all("quarter" in cell for cell in map(readings, texts) if cell):
            self.notes.append(
                f'Read dates such as {sample} as quarters; date_format="ym" (--date-format) makes them months.'
            )

    def _move_evenings(self, sample: str, texts: list[str]) -> None:
        """Bars from Sunday evening to Thursday evening are stamped with the opening of the next day's session."""
        if not is_evening(sample) or not all(is_evening(text) for text in texts if readings(text)):
            return
        if np.is_busday(self.dates, "Sun").any() and not np.is_busday(self.dates, "Fri Sat").any():
            self.dates = self.dates + np.timedelta64(1, "D")
            self.notes.append(
                "Its rows are stamped on the evenings of Sunday to Thursday, so each was dated by the next day, whose "
                'session it opens. date_format="ymd" (--date-format) keeps the dates as written.'
            )

    def _joined(self, parts: list[Column]) -> Any:
        """Dates from columns of year, month or quarter, and day."""

        def join(year: str, month: str, day: str = "1") -> str:
            found = re.match(r"[a-z]{3,}|\d+", re.sub(r"^[mq](?=\d)", "", month.lower()))
            number = found and (int(found[0]) if found[0].isdigit() else MONTH_NAMES.get(found[0]))
            if not number:
                return f"{month} {year}".strip()
            quarterly = vocabulary.key(parts[1].name) == "quarter" or month[0] in "Qq"
            return f"{year}Q{number}" if quarterly else f"{year}-{number}-{day}"

        texts = [np.array(values, object)[codes] for codes, values in (self.distinct(part) for part in parts)]
        codes, combinations = pd.factorize(pd.MultiIndex.from_arrays(texts))
        return pa.array([join(*combination) for combination in combinations], pa.string()).take(codes)

    def _check_undated(self, undated: np.ndarray, codes: np.ndarray, texts: list[str], column: Column) -> None:
        places = np.flatnonzero(undated)
        last = np.flatnonzero(~undated).max(initial=-1)
        cells = [self.sheet.columns[other.index].take(self.rows[places]).to_pylist() for other in self.columns]
        remarks = []
        for place, row in zip(places.tolist(), zip(*cells, strict=True), strict=False):
            text = texts[codes[place]]
            others = [clean(str(cell)) for cell in row if cell not in (None, "")]
            if not text and not any(others):
                continue
            repeats_header = text and text in column.labels
            if place < last and (label := self._new_label(text, row, bool(repeats_header))):
                raise self.fault(
                    place, None, f"a second table seems to begin, under {label!r}. Give each its own file."
                )
            summary = place > last and any(_TOTALS.match(cell) for cell in (text, *others))
            if not (repeats_header or summary or text.startswith("#")):
                if any(map(is_number, others)):
                    cause = f"{text[:40]!r} is not a date" if text else "the date is blank"
                    advice = "Mend it, or state date_format= (--date-format)."
                    raise self.fault(place, column, f"{cause}, though the row has values. {advice}")
                if place == len(undated) - 1 and self.sheet.unterminated and re.fullmatch(r"[\d/.-]+", text):
                    raise self.fault(place, None, "the file ends in the middle of a row, so it may be cut off.")
            remarks.append(f"{self.sheet.lines[self.rows[place]]} ({(text or others[0])[:40]!r})")
        if remarks:
            self.notes.append(f"Set aside {counted(len(remarks), 'row')} without a date, at {some(remarks, 3)}.")

    def _new_label(self, text: str, row: tuple[Any, ...], is_header: bool) -> str | None:
        """A name in an undated row that would change the meaning of the rows below it."""
        for column, cell in zip(self.columns, row, strict=True):
            label = "" if cell is None else clean(str(cell))
            heading = is_header or (column.role[0] != "contract" and not is_number(label) and parse_contract(label))
            if label and heading and label.lower() not in map(str.lower, column.labels):
                return label
        found = parse_contract(text)
        return text if found and found.market and text not in self.titles and not self.find("contract") else None

    def _check_century(self, column: Column) -> None:
        """Two-digit years mean 1950 to 2049, which is wrong for quotes that it puts in the future."""
        future = self.dates > np.datetime64(datetime.date.today() + datetime.timedelta(366))
        cause = f"a two-digit year was read as {self.dates[future.argmax()]}, which lies in the future."
        self.refuse(future, column, f"{cause} Save the dates with four-digit years.")

    def _check_widths(self, layout: Layout) -> None:
        """A row with more or fewer cells than the others has probably shifted."""
        if self.sheet.widths is None:
            return
        widths = self.sheet.widths[self.rows]
        usual = int(np.bincount(widths).argmax())
        if layout.headers:
            named = max(max((index + 1 for index, cell in enumerate(row) if cell), default=0) for row in layout.headers)
            usual = max(named, int(self.sheet.widths[max(layout.first_row - 1, 0)]) if named < usual else 0)
        for column in self.columns:
            if column.index >= usual and not self.is_empty(column):
                row = int(np.argmax(self.texts(column) != ""))
                cause = f"the row has {widths[row]} cells, and the table {usual} columns."
                raise self.fault(row, None, f"{cause} A number may hold an unquoted {self.sheet.delimiter!r}.")
        short = widths < min(usual, widths.max())
        if short[-1] and self.sheet.unterminated and self.rows[-1] == len(self.sheet.lines) - 1 and short.sum() == 1:
            raise self.fault(len(widths) - 1, None, "the file ends in the middle of a row, so it may be cut off.")
        if self.sheet.delimiter == " " and not self.options.get("delimiter"):
            advice = 'Write NA for them, or state delimiter=" " (--delimiter) if they are the last.'
            self.refuse(short, None, f"the row is short of cells, and gaps do not show which are missing. {advice}")
        if short.any():
            lines = some(self.sheet.lines[self.rows[short]], 3)
            self.notes.append(f"Read {counted(short.sum(), 'short row')} as ending in blanks, at {lines}.")

    def _recognise_bars(self) -> None:
        """Unnamed columns are open, high, low and close if the second and third bracket the others."""
        numeric = [(column, parsed[0]) for column in self.columns if not (parsed := self.try_numbers(column))[1].any()]
        numeric = [(column, values) for column, values in numeric if not np.isnan(values).all()]
        if 4 <= len(numeric) <= len(_BARS):
            opening, high, low, close = (values for _, values in numeric[:4])
            if np.mean((high >= np.fmax(opening, close)) & (low <= np.fmin(opening, close))) > 0.9:
                names = {column: name for (column, _), name in zip(numeric, _BARS, strict=False)}
                renamed = {column: Column(column.index, name, (name,)) for column, name in names.items()}
                self.columns = [renamed.get(column, column) for column in self.columns]
                self.notes.append(f"It has no header, and its columns were read as {', '.join(names.values())}.")

    def _recognise_key(self) -> None:
        """The one column of text is a long table's key, whatever its name, if it holds codes or tells rows apart."""
        if any(column.role[0] in ("contract", "market", "position") for column in self.columns):
            return
        plain = [column for column in self.columns[:20] if not column.role[0]]
        words = list(filter(self.holds_words, plain))
        if len(words) != 1 or "contract" in self.roles:
            return
        if not all((found := parse_contract(text)) and found.market for text in self.opening(words[0])):
            codes, texts = self.distinct(words[0])
            days = self.dates.view(np.int64)
            if len(pd.unique(days * len(texts) + codes)) < 1.5 * len(pd.unique(days)):
                return
        roles = {words[0]: "symbol"}
        if len(self.columns) == 2 and len(plain) == 2:
            roles = dict.fromkeys(plain, "value") | roles
        relabelled = {column: Column(column.index, column.name, (*column.labels, roles[column])) for column in roles}
        self.columns = [relabelled.get(column, column) for column in self.columns]
