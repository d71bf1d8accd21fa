"""What only bonds have: term premia, and returns in excess of the short rate."""

from typing import Any

import numpy as np
import xarray as xr

from inference.arrays import Array
from zoo.errors import InputError, require_count, some
from zoo.models.regime_curve import pricing
from zoo.models.regime_curve.economics import RegimeFit
from zoo.models.regime_curve.settings import RegimeSettings
from zoo.results.fit import Criticism
from zoo.results.wording import Finding, KeyFigure
from zoo.spec.by_draw import map_draws
from zoo.spec.tracing import Values

_TRACKS = 0.3
"""Regimes that explain this share of an omitted factor's variance are said to track it."""


def _unexplained(values: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    return values - regressors @ np.linalg.lstsq(regressors, values)[0]


def _short_rates(model: RegimeSettings[Any], values: Values, months: int) -> pricing.RegimeAffine:
    return pricing.expected_short_rates(values, months)


class RegimeBondsFit(RegimeFit):
    """A posterior of `RegimeBonds`. Yields and term premia are annual percentages."""

    def term_premium(self, months: int | None = None) -> xr.DataArray:
        """The fitted yield less the mean short rate expected over the bond's life.

        Args:
            months: the bond's maturity, up to the model's longest, which is the default.

        Returns:
            Annual percentages by (chain, draw, date).
        """
        months = self.model.maturities[-1] if months is None else months
        require_count("months", months, 1, self.model.maturities[-1])
        a, b = map_draws(_short_rates, self.model, self._require_formulas(), months)
        expected = self._expected(self._chances.smoothed, a, b)[..., None]
        premium = -1200 / months * (self._log_prices([months - 1]) + expected)[..., 0]
        return self._labelled(premium, "term_premium", "percent", date=self.sample.dates)

    def excess_returns(self, months: int | None = None) -> xr.Dataset:
        """The log return on holding a bond for a month, less the short rate (2.2).

        Args:
            months: the maturity at purchase: one of the model's, above 1. By default the longest.

        Returns:
            Annual percentages by month of sale: `expected` and `fitted` by (chain, draw, date), and `observed` by
            date. The file has no yield one month shorter, so `observed` gives that bond this one's error in yield.
        """
        months = self.model.maturities[-1] if months is None else months
        if months == 1 or months not in self.model.maturities:
            raise InputError(
                f"months must be one of {some([n for n in self.model.maturities if n > 1], 20)}, not {months!r}."
            )
        short, sold, bought = np.moveaxis(self._log_prices([0, months - 2, months - 1]), -1, 0)
        fitted = sold[..., 1:] - bought[..., :-1] + short[..., :-1]
        error = -self._quotes[:, self.model.maturities.index(months)] * months / 1200 - bought
        rate_error = -self._quotes[:, 0] / 1200 - short if self.model.maturities[0] == 1 else 0 * short
        observed = fitted + error[..., 1:] * (months - 1) / months - error[..., :-1] + rate_error[..., :-1]
        a, b = (part[:, :, months - 2] for part in self._implied.log_returns)
        expected = self._expected(self._chances.filtered, a, b)[..., :-1]
        found = {"expected": expected, "fitted": fitted, "observed": observed}
        labelled = {
            name: self._labelled(1200 * part, name, "percent", date=self.sample.dates[1:])
            for name, part in found.items()
        }
        return xr.Dataset(labelled | {"observed": labelled["observed"].mean(("chain", "draw"), keep_attrs=True)})

    def _expected(self, probabilities: Array, intercepts: Array, slopes: Array) -> Array:
        """A `RegimeAffine` quantity by (chain, draw, date), over the regimes."""
        return (probabilities * (intercepts[:, :, None] + self._factors @ slopes.mT)).sum(-1)

    def _findings(self) -> list[Finding]:
        premium = self.term_premium().values
        label = f"Term premium of the {self.model.maturities[-1]}-month yield"
        return [
            KeyFigure(f"{label} in the last month", premium[..., -1], ".2f", "%"),
            KeyFigure(f"{label} on average", premium.mean(axis=-1), ".2f", "%"),
            *super()._findings(),
        ]

    def _criticism(self) -> Criticism:
        more = f"factors={self.model.factors + 1} leaves less to the errors"
        lasting = "" if "error_persistence" in self._parameters else ', and errors="persistent" lets them last'
        return Criticism({"persistence": f"{more}{lasting}.", "volatility": f"{more}."}, self._omitted_factor())

    def _omitted_factor(self) -> list[str]:
        """True regimes also shift the curve beyond its factors, but then what they leave of that shift is noise."""
        if self.model.regimes == 1 or "error_persistence" in self._parameters:
            return []
        yields = self._quotes[:, np.array(self.model.maturities) > 1]
        residuals = _unexplained(yields, np.column_stack([np.ones(len(yields)), self._factors]))
        omitted = np.linalg.svd(residuals, full_matrices=False)[0][:, 0]
        within = _unexplained(omitted, np.mean(self._chances.smoothed, axis=(0, 1)))
        tracked = 1 - within.var() / omitted.var()
        persistence = within[1:] @ within[:-1] / (within @ within)
        if tracked < _TRACKS or persistence < 3 / np.sqrt(len(within)):
            return []
        return [
            f"The regimes track an omitted factor: they explain {tracked:.0%} of the next principal component, and the "
            f"rest of it has an autocorrelation of {persistence:.2f}, where the model has none. That spoils reading "
            f"them as states of the economy, and the price of a switch. Compare factors={self.model.factors + 1}."
        ]
