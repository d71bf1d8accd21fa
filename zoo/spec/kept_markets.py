"""A sample keeps its markets, so that no result of a fit depends on the table of whoever opens it."""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

from zoo.data.futures import Futures
from zoo.data.markets import EVERY_MONTH, Market, built_in_markets, entries, known_markets
from zoo.data.relabelling import market_as_read, relabelled
from zoo.spec.sample import Sample

_ATTRIBUTE = "market_entries"
"""Of a sample's constants: JSON with the table's entry for each code."""


def keeping(sample: Sample, markets: Iterable[Market]) -> Sample:
    """The sample with these markets."""
    text = json.dumps({market.code: entries.entry_of(market) for market in markets})
    return dataclasses.replace(sample, constants=sample.constants.assign_attrs({_ATTRIBUTE: text}))


def keeping_those_of(sample: Sample, data: object) -> Sample:
    """The sample with the markets of the prices that it was made from, if those are futures."""
    if not isinstance(data, Futures):
        return sample
    return keeping(sample, [market_as_read(data, code) for code in data.markets])


def kept_markets(sample: Sample) -> dict[str, Market]:
    """The sample's markets by code. A file of format 1 has only their codes, and for a model of series not those."""
    constants = sample.constants
    if _ATTRIBUTE in constants.attrs:
        return dict(_parsed(constants.attrs[_ATTRIBUTE]))
    codes = constants["market"].values if "market" in constants else filter(None, [constants.attrs.get("market")])
    return {code: kept_market(sample, code) for code in map(str, codes)}


def kept_market(sample: Sample, code: str) -> Market:
    """One of them. Where the sample has no entry, a built-in market is taken without the user's changes."""
    kept = _parsed(sample.constants.attrs.get(_ATTRIBUTE, "{}"))
    listed = built_in_markets().get(code) or known_markets().get(code) or Market(code)
    # The rolls in a file of format 1 held every month.
    return kept.get(code) or dataclasses.replace(listed, active_months=EVERY_MONTH)


def in_kept_markets(sample: Sample, data: Any) -> Any:
    """Later prices, as the table that the sample was made with would have read them."""
    if not isinstance(data, Futures):
        return data
    return relabelled(data, {code: kept_market(sample, code) for code in data.markets})


@lru_cache(16)
def _parsed(text: str) -> Mapping[str, Market]:
    return {code: entries.market_of_stored(code, entry) for code, entry in json.loads(text).items()}
