"""Position files. Each column is used, checked, known to be harmless, or refused."""

from zoo.data.reading.books.book import read_book

__all__ = ["read_book"]
