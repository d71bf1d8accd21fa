"""Group a table's columns by what they describe: one contract or series, with its price, volume and open interest."""

import re
from dataclasses import dataclass, field
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from zoo.data.reading import vocabulary
from zoo.data.reading.dated import DatedTable
from zoo.data.reading.tables import Column
from zoo.errors import counted, some


@dataclass
class Group:
    labels: list[str]
    """What the headers call the subject. Empty where they only name fields, such as Open and Close."""
    fields: dict[str, Column] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.labels[0] if self.labels else ""


def group_columns(table: DatedTable) -> list[Group]:
    groups: dict[str, Group] = {}
    ranks: dict[tuple[str, str], int] = {}
    subjects: list[str] = []
    for column in table.columns:
        if vocabulary.role(column.name)[0] not in ("", *vocabulary.FIELDS):
            continue
        labels = [label for label in column.labels if label]
        labels = [label for label in labels if not vocabulary.is_unit(label)] or labels
        parts = list(map(vocabulary.split_field, labels))
        role, rank = vocabulary.best_role(name for _, name in parts)
        own = [subject for subject, _ in parts if subject]
        # A subject in a merged cell stands over its first field only.
        subjects = own or (subjects if role and len(column.labels) > 1 else [])
        key = "\n".join(subjects) if role else f"\n{column.index}"
        if (role or not own) and table.is_empty(column):
            continue
        role = role or "price"
        if ranks.get((key, role)) == rank:
            key += f"\n{column.index}"
        group = groups.setdefault(key, Group(subjects))
        if rank < ranks.get((key, role), 100):
            group.fields[role] = column
            ranks[key, role] = rank
    return [group for group in groups.values() if "price" in group.fields]


def stem(file: str) -> str:
    """A file's name without folders and extensions."""
    return re.sub(r"(\.[A-Za-z]\w{1,6})+$", "", PurePosixPath(file).name)


def source_name(files: list[str]) -> str:
    return some(dict.fromkeys(files), 4)


def notes_of(tables: list[DatedTable]) -> list[str]:
    """Each note once, after the files or sheets that it concerns."""
    places: dict[str, dict[str, None]] = {}
    for table in tables:
        for note in table.notes:
            places.setdefault(note, {})[table.sheet.name] = None
    return [f"{some(names, 2)}: {note}" for note, names in places.items()]


def without_duplicates(
    quotes: pd.DataFrame, key: np.ndarray, value: str, keep: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """Sort rows by an integer key, and drop repeats. Different values on one key stay, unless `keep` chooses."""
    if not (key[1:] >= key[:-1]).all():
        order = np.argsort(key)
        if (np.diff(key[order]) == 0).any():  # Only repeats need the slower sort, which keeps the files' order.
            order = np.argsort(key, kind="stable")
        quotes = quotes.take(order)
        key = key[order]
    quotes = quotes.reset_index(drop=True)
    repeated = key[1:] == key[:-1]
    involved = np.flatnonzero(np.r_[False, repeated] | np.r_[repeated, False])
    if not len(involved):
        return quotes, []
    rows = pd.DataFrame({"key": key[involved], "value": quotes[value].to_numpy()[involved]}, involved)
    # Of two files with one price, one may lack the volume.
    extras = [name for name in ("volume", "open_interest") if name in quotes]
    quotes.loc[involved, extras] = quotes.loc[involved, extras].groupby([rows["key"], rows["value"]]).transform("first")
    same = rows.duplicated(keep=keep or "first")
    losers = rows.duplicated("key", keep=keep) & ~same if keep else same & False
    notes = [f"Dropped {counted(same.sum(), 'exact duplicate')}."] if same.any() else []
    if losers.any():
        notes.append(f"Kept the {keep} of conflicting values, and dropped {counted(losers.sum(), 'other')}.")
    return quotes.drop(involved[same | losers]).reset_index(drop=True), notes
