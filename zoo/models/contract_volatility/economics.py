"""Effects by contract, their signs, and how they depend on the smoothing."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from zoo.fitting.target import Inputs, Target
from zoo.models.contract_volatility import regressions
from zoo.models.contract_volatility.data import EFFECTS
from zoo.models.contract_volatility.program import in_units
from zoo.models.contract_volatility.reparameterisations import LinearPrior, gaussian_likelihood
from zoo.models.contract_volatility.settings import ContractSettings
from zoo.results.fit import Criticism, Fit
from zoo.results.wording import Finding, KeyFigure, chance

_MULTIPLES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0)


class ContractVolatilityFit(Fit):
    """A posterior of `ContractVolatility`. Effects are on the absolute daily return, in percent."""

    model: ContractSettings[Any]

    def probability_negative(self) -> pd.DataFrame:
        """How likely each effect is negative, as the theory of storage and Samuelson's hypothesis say of the slopes.

        Returns:
            A row for each contract, and the columns `intercept`, `inventory` and `time_to_delivery`.
        """
        return (self._parameters[list(EFFECTS)] < 0).mean(("chain", "draw")).to_pandas()

    def smoothing_sensitivity(self) -> pd.DataFrame:
        """The mean effects and their sds under each scheme of weights, with `smoothing` held at multiples of its mean.

        The other parameters stay at their posterior means. With Weibull errors this is a normal approximation.

        Returns:
            Rows by (weights, multiple), and a `mean` and an `sd` column under each effect.
        """
        returns = self.model._panel.arrays(self.sample)
        count = len(returns.deliveries)
        values = {name: draws.mean(axis=(0, 1)) for name, draws in self._require_formulas().items()}
        information, pull = gaussian_likelihood(Target(self.model._original(), ()), values, Inputs(returns))
        average = np.kron(in_units(np.eye(3), returns), np.full(count, 1 / count))
        average = np.pad(average, ((0, 0), (0, len(pull) - 3 * count)))  # Past any common level.
        rows = {}
        for scheme in regressions.SCHEMES:
            for multiple in _MULTIPLES:
                prior = LinearPrior.at(values, scheme, multiple)
                precision = linalg.block_diag(*prior.precision)
                solved = np.linalg.solve(precision + information, average.T).T
                mean = solved @ (precision @ np.ravel(prior.mean) + pull)
                variance = (solved * average).sum(axis=1)
                rows[scheme, multiple] = np.column_stack([mean, np.sqrt(variance)]).ravel()
        table = pd.DataFrame(rows, pd.MultiIndex.from_product([EFFECTS, ["mean", "sd"]])).T
        return table.rename_axis(["weights", "multiple"])

    def _findings(self) -> list[Finding]:
        mean = self._parameters["mean_effect"].values
        inventory = mean[..., 1]
        time = mean[..., 2]
        negative = self.probability_negative()
        # A copula's correlation is that of the errors themselves only if they are normal.
        errors = "errors" if self.model.errors == "normal" else "errors, as normal scores,"
        correlation = self._parameters["correlation"][..., 0]
        trend = " A trend in volatility can hide that effect, or pass for it; common_level=True allows for one."
        caveat = "" if self.model.common_level else trend
        effect = "on the absolute daily return, in percentage points"
        return [
            KeyFigure(f"Mean effect of one more unit of inventory {effect}", inventory, ".2g"),
            KeyFigure(f"Mean effect of 100 more trading days to delivery {effect}", 100 * time),
            KeyFigure(f"Correlation of neighbouring contracts' {errors} on one day", correlation),
            f"The probability that stocks calm the price is {chance(inventory < 0)}.{caveat}",
            f"The probability that volatility rises towards delivery is {chance(time < 0)}.",
            f"Of the {len(negative)} contracts, {(negative['inventory'] > 0.95).sum()} have a negative inventory "
            f"effect with a probability above 95%, and {(negative['time_to_delivery'] > 0.95).sum()} a negative effect "
            "of time.",
        ]

    def _criticism(self) -> Criticism:
        remedies = {"clustering": "For volatility that changes from day to day, CurveRisk does better."}
        if self.model.errors == "normal":
            remedies["tails"] = 'errors="weibull" does better.'
        return Criticism(remedies)
