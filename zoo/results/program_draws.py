"""The part of a fit that runs its program at the draws: likelihoods, replicates and the groups that they fill."""

import contextlib
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from inference.arrays import PyTree
from zoo import arviz_versions
from zoo.analysis.by_date import log_likelihood_by_date, observed_sites
from zoo.errors import InputError, require_count
from zoo.fitting.room import require_room_to_simulate
from zoo.results.draws import OWN_GROUPS, Draws
from zoo.results.sensitivity import power_scaling
from zoo.spec.by_draw import keys
from zoo.spec.fingerprint import require_unchanged
from zoo.spec.model import Model
from zoo.spec.own import AbsentModel
from zoo.spec.prior_text import UnstoredPrior
from zoo.spec.simulation import prior_values, replicate, scores_the_sample
from zoo.spec.structure import Structure, posterior_values, structure_of
from zoo.spec.tracing import Values

_SIGNATURE_DRAWS = 100


class ProgramDraws(Draws):
    def log_likelihood(self) -> xr.DataArray:
        """The log density of each date's observations given the earlier ones, by (chain, draw, date).

        These are one-step-ahead terms. Dropping one is not leave-one-out, since later dates still use it.
        """
        if "log_likelihood" not in self._groups:
            self._groups["log_likelihood"] = log_likelihood_by_date(
                self.model, self.sample, self._values()
            ).to_dataset()
        return next(iter(self._groups["log_likelihood"].values()))

    def prior_predictive(self, draws: int = 500, *, seed: int = 0) -> Any:
        """An ArviZ container with parameters from the prior, and the data that they generate on the fit's dates.

        Args:
            draws: their number, in one chain.
            seed: the same seed gives the same draws.
        """
        require_count("draws", draws, 1)
        require_room_to_simulate(self.model, self.sample, draws)
        values, replicates = replicate(self.model, self.sample, {}, keys(seed, (1, draws)))
        return self._with_data(prior=self._structure.labelled(values), prior_predictive=replicates)

    def posterior_predictive(self, *, seed: int = 0) -> Any:
        """An ArviZ container with one replicate of each observed site for each posterior draw.

        A process gives a whole new path. Any earlier prices that the program itself reads stay real.

        Args:
            seed: the same seed gives the same replicates.
        """
        return self._with_data(posterior=self.posterior, posterior_predictive=self._replicates(seed))

    def prior_sensitivity(self) -> pd.DataFrame:
        """How each parameter responds to the power of its own prior, to first order (Kallioinen and others, 2024).

        Squaring that density would move the mean by `mean_shift` posterior sds, and the sd by the share `sd_change`.
        """
        return power_scaling(self.model, self._values(), self.model.arrays(self.sample), self._scalars())

    @cached_property
    def _structure(self) -> Structure:
        return structure_of(self.model, self.sample)

    @property
    def _has_program(self) -> bool:
        return not isinstance(self.model, AbsentModel)

    @property
    def _additions(self) -> list[str]:
        """The groups, and the variables of the posterior, that the user has added."""
        own = self._structure.quantities if self._has_program else self.posterior
        groups = [name for name, group in self._groups.items() if name not in OWN_GROUPS and (group or group.attrs)]
        return groups + [str(name) for name in self.posterior if name not in own]

    @property
    def _restorable(self) -> bool:
        """Whether the program and its priors are at hand: the user's own code does not survive a fit file."""
        return self._has_program and not any(isinstance(prior, UnstoredPrior) for prior in self.model.priors.values())

    @property
    def _change(self) -> str:
        """What to say if the user's program has changed since this fit, and otherwise nothing."""
        try:
            if self._restorable:
                require_unchanged(self.model, self.sample)
        except InputError as error:
            return str(error)
        return ""

    def _keep_what_saving_needs(self) -> None:
        """From a user's program as it is now, since it may change before the fit is saved."""
        if self._restorable and not self.model._is_shipped:
            _ = self._observations, self._program_signature

    @property
    def _identified(self) -> list[str]:
        if isinstance(self.model, AbsentModel):
            return self.model.stored["identified"]
        return [name for name, quantity in self._structure.quantities.items() if quantity.identified]

    def _values(self) -> Values:
        """The draws of the program's sites, latent and derived, once it is clear that the program is still theirs."""
        if self._restorable:
            require_unchanged(self.model, self.sample)
        return {name: self.posterior[name].values for name in self._structure.quantities}

    def _keys(self, seed: int) -> np.ndarray:
        return keys(seed, (self.posterior.sizes["chain"], self.posterior.sizes["draw"]))

    def _first_draw(self) -> Values:
        return {name: draws[0, 0] for name, draws in self._values().items()}

    def _prior_draws(self, count: int, seed: int) -> xr.Dataset:
        return self._structure.labelled(prior_values(self.model, self.sample, keys(seed, (1, count))))

    def _replicates(self, seed: int) -> xr.Dataset:
        return replicate(self.model, self.sample, self._values(), self._keys(seed), quick=True)[1]

    @cached_property
    def _observations(self) -> xr.Dataset:
        """The values of the observed sites."""
        if not self._has_program or scores_the_sample(self.model, self.sample):
            return self.sample.observed.to_dataset()
        sites = observed_sites(self.model, self._first_draw(), self.model.arrays(self.sample))
        return self._structure.dataset(sites)

    @cached_property
    def _program_signature(self) -> tuple[np.ndarray, Values]:
        """At evenly spaced draws, the log joint density and the sites, by which `zoo.load` knows a program again."""
        return jax.device_get(_at_draws(self.model, self._signature_draws(), self.model.arrays(self.sample)))

    def _signature_draws(self) -> Values:
        """The first draw comes first."""
        flat = {name: draws.reshape(-1, *draws.shape[2:]) for name, draws in self._values().items()}
        return {
            name: draws[np.linspace(0, len(draws) - 1, _SIGNATURE_DRAWS, dtype=int)] for name, draws in flat.items()
        }

    def _with_data(self, **groups: xr.Dataset) -> Any:
        return arviz_versions.container(groups | {"observed_data": self._observations})

    def _data_groups(self) -> dict[str, xr.Dataset]:
        groups = super()._data_groups()
        if not self._observations.identical(groups["observed_data"]):
            # A program's sites are what ArviZ's checks look for. The prices behind them are then constants.
            prices = self.sample.observed.rename(date="price_date")
            groups = {"observed_data": self._observations, "constant_data": self.sample.constants.assign(prices=prices)}
        return groups

    def _all_groups(self, for_a_file: bool = False) -> dict[str, xr.Dataset]:
        """With the likelihood by date, unless it is slow, or a file's reader can compute it."""
        can_wait = for_a_file and not self.model._has_own_code
        # Without a program, or a likelihood by date, `log_likelihood` says so when it is asked.
        with contextlib.suppress(InputError):
            if not can_wait and not any(
                site.process and site.process.is_slow for site in self._structure.sites.values()
            ):
                self.log_likelihood()
        return super()._all_groups()

    def _record(self) -> dict[str, Any]:
        record = super()._record()
        if self._has_program and not self.model._is_shipped:
            signature = self._program_signature[0].tolist() if self._restorable else []
            record |= {"identified": self._identified, "log_densities": signature}
        return record


@partial(jax.jit, static_argnums=0)
def _at_draws(model: Model[Any], draws: Values, data: PyTree) -> tuple[jax.Array, Values]:
    def at(values: Values) -> tuple[jax.Array, Values]:
        trace = model._trace(values, data)
        return trace.log_joint(), posterior_values(model, trace)

    return jax.lax.map(at, draws)
