"""What the new prices of an update changed."""

import html
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zoo.console import Printable
from zoo.errors import counted

_IN_WORDS = {"reweighting": "reweighting", "continuation": "reweighting and further draws", "refit": "a refit"}
_NOTABLE = 0.25
"""A move, in earlier sds, that Monte Carlo error alone would hardly give."""
_NAMED = 3


@dataclass(frozen=True, eq=False)
class News(Printable):
    """What `fit.news` holds after an update.

    Attributes:
        method: "reweighting", "continuation" if the chains also went on, or "refit". The fit's notes give the reason.
        surprises: by new date, its `log_density` given the earlier ones, and its `surprise`: the share of the earlier
            dates that had a higher one. It is empty for a program without a likelihood by date.
        moves: by parameter, its mean `before` and `after`, and the `move` in earlier sds, the largest first.
    """

    method: str
    surprises: pd.DataFrame
    moves: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """Plain text and numbers, as `zoo update --json` prints them."""
        surprises = self.surprises.rename(index=lambda date: f"{date:%Y-%m-%d}")
        return {"method": self.method, "surprises": surprises.to_dict("index"), "moves": self.moves.to_dict("index")}

    def __repr__(self) -> str:
        sentences = [f"Updated by {_IN_WORDS[self.method]}."]
        if count := len(self.surprises):
            shares = self.surprises["surprise"]
            day = f"{self.surprises['log_density'].idxmin():%Y-%m-%d}"
            which = f"The new date, {day}," if count == 1 else f"The most surprising of {count:,} new dates, {day},"
            share = "every earlier one" if shares.max() == 1 else f"{min(shares.max(), 0.99):.0%} of the earlier ones"
            sentences.append(f"{which} was less likely than {share}.")
        notable = self.moves[self.moves["move"].abs() >= _NOTABLE]
        if notable.empty:
            return " ".join([*sentences, f"No parameter moved by {_NOTABLE} sd."])
        named = (
            f"{label} from {row.before:.4g} to {row.after:.4g} ({row.move:+.1f} sd)"
            for label, row in notable.head(_NAMED).iterrows()
        )
        lead = ", above all" if len(notable) > _NAMED else ":"
        return " ".join([*sentences, f"{counted(len(notable), 'parameter')} moved{lead} {'; '.join(named)}."])

    def _repr_html_(self) -> str:
        filled = [table for table in (self.surprises, self.moves) if len(table)]
        tables = "".join(table.to_html(float_format="{:.4g}".format, max_rows=10) for table in filled)
        return f"<div class='tex2jax_ignore mathjax_ignore'><p>{html.escape(repr(self))}</p>{tables}</div>"


def baseline(last: pd.Timestamp, parameters: pd.DataFrame) -> dict[str, Any]:
    """What an updated fit records of the earlier one, from its last date and its summary."""
    moments = zip(parameters.index, parameters["mean"], parameters["sd"], strict=True)
    return {"after": last.isoformat(), "before": {label: [mean, sd] for label, mean, sd in moments}}


def news_of(record: Mapping[str, Any], summary: pd.DataFrame, log_densities: pd.Series) -> News:
    """From a run's record of its update, the new summary, and each date's log density under the new posterior."""
    is_new = log_densities.index > pd.Timestamp(record["after"])
    new = log_densities[is_new]
    earlier = log_densities[~is_new].to_numpy()
    surprises = pd.DataFrame({"log_density": new, "surprise": [np.mean(earlier > value) for value in new]})
    before = pd.DataFrame.from_dict(record["before"], orient="index", columns=["mean", "sd"])
    after = summary["mean"][~summary.index.duplicated()].reindex(before.index)
    moves = pd.DataFrame({"before": before["mean"], "after": after, "move": (after - before["mean"]) / before["sd"]})
    return News(record["method"], surprises, moves.dropna().sort_values("move", key=np.abs, ascending=False))
