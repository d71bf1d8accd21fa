"""What every fit offers. A model's subclass adds its economic quantities and figures."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from importlib import import_module
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from zoo.analysis.by_date import log_likelihood_by_date
from zoo.analysis.forecasts import why_no_forecast
from zoo.analysis.projection import Projection
from zoo.data.window import DateLike
from zoo.errors import ConvergenceWarning, InputError, some, unknown
from zoo.files import PathLike
from zoo.fitting.budget import Budget
from zoo.fitting.clock import Clock
from zoo.fitting.sampling import sample_posterior
from zoo.results import model_checks
from zoo.results.display import fit_as_html
from zoo.results.formulas import named_draws
from zoo.results.model_checks import Check
from zoo.results.predictions import Predictions
from zoo.results.surprises import is_path, surprises
from zoo.results.wording import Finding, KeyFigure, figures_and_sentences
from zoo.spec.changes import Changes
from zoo.spec.own import OwnModel
from zoo.spec.sample import Sample
from zoo.spec.simulation import scores_the_sample
from zoo.spec.structure import structure_of
from zoo.spec.tracing import Values
from zoo.updating.later_sample import later_sample
from zoo.updating.news import News, baseline, news_of
from zoo.updating.pool import Pool
from zoo.updating.proposal import Earlier
from zoo.updating.run import updated

if TYPE_CHECKING:
    from zoo.plotting import Chart

_NAMED_IN_FINDINGS = 6
_DRAWS_FOR_NEWS = 50
_DATES_AHEAD = 10
_DAILY_RISK = "For the risk of daily positions, CurveRisk does better."


class Criticism(NamedTuple):
    """What a model adds to the predictive checks.

    Attributes:
        remedies: by the name of a check, the setting or model that does better.
        contradictions: from checks that suit this model alone.
    """

    remedies: Mapping[str, str] = MappingProxyType({})
    contradictions: Sequence[str] = ()


class Fit(Predictions):
    """A posterior with the model and data that gave it. `zoo.fit` and `zoo.load` return one."""

    def extend(
        self,
        draws: int | None = None,
        *,
        device: str | None = None,
        checkpoint: PathLike | None = None,
        time_limit: float | None = None,
        progress: bool | None = None,
    ) -> Self:
        """A new fit in which the same chains have gone on. They warm up again only if the further draws diverge.

        Args:
            draws: further draws per chain. By default it goes on until it converges, within `max_draws` more.
            device: by default the fit's own.
            checkpoint: as for `zoo.fit`, but a file of its own.
            time_limit: seconds after which it ends with the draws so far.
            progress: show a progress bar; by default only in terminals and notebooks.
        """
        clock = Clock(time_limit)
        if "sampler_state" not in self._groups:
            raise InputError("This fit has lost its group sampler_state, so its chains cannot go on.")
        before = Budget.of_run(self._run)
        budget = dataclasses.replace(before, draws=draws, device=device or before.device)
        groups = self._with_additions(self._groups)
        own = list(self._structure.quantities)
        earlier = groups | {"posterior": self.posterior[own]}
        found = sample_posterior(
            self.model, self.sample, budget, checkpoint=checkpoint, progress=progress, clock=clock, earlier=earlier
        )
        note = f"Extended after {self.posterior.sizes['draw']:,} draws, by {found.sampler} on {budget.device}."
        added = groups["posterior"].drop_vars(own)
        if by_draw := [name for name, variable in added.items() if "draw" in variable.dims]:
            note += f" What you added to the posterior by draw stays with the shorter fit: {some(by_draw)}."
        found.groups["posterior"] = found.groups["posterior"].assign(added.drop_dims("draw"))
        run = self._run | {"notes": [*self._run["notes"], note, *found.notes]}
        kept = {name: group for name, group in groups.items() if name != "log_likelihood"}
        return type(self)(self.model, self.sample, kept | found.groups, run, found.summary)._handed_over()

    def update(
        self,
        data: Any,
        *,
        end: DateLike | None = None,
        drop_nonpositive: bool = False,
        time_limit: float | None = None,
        progress: bool | None = None,
        **inputs: Any,
    ) -> Self:
        """A new fit with later prices: the posterior that `zoo.fit` would give from this fit's start, but sooner.

        It reweights these draws, and lets the chains go on if those fall short of the standard of convergence. Where
        weights cannot serve, it fits afresh with this fit's budget. Its `news` says which it did, and what changed.

        Args:
            data: the fit's prices and later ones. For a model of a futures curve, the later ones alone will do.
            end: the last year, month or day to use.
            drop_nonpositive: treat prices without a logarithm as missing, even if this fit did not.
            time_limit: seconds after which any sampling ends with the draws so far.
            progress: show a progress bar; by default only in terminals and notebooks.
            inputs: the further data that this fit had, such as `spot=`.
        """
        clock = Clock(time_limit)
        if not self._restorable:
            raise InputError(
                f"An update needs the program and priors of {self.model!r}, and a fit file never holds code. Load it "
                "with zoo.load(path, model=model), or register the model first."
            )
        chosen = {"end": end, "drop_nonpositive": drop_nonpositive}
        sample, chosen = later_sample(self.model, self.sample, self._run, data, chosen, inputs)
        return self._updated(sample, chosen, progress=progress, clock=clock)._handed_over()

    @cached_property
    def news(self) -> News | None:
        """After `update`: its `method`, the `surprises` of the new dates, and the parameters' `moves`. Else None."""
        if "update" not in self._run:
            return None
        log_densities = pd.Series([], pd.DatetimeIndex([], name="date"), float)
        with contextlib.suppress(InputError):  # It has no likelihood by date.
            log_densities = self._fewer_draws(_DRAWS_FOR_NEWS).log_likelihood().mean(("chain", "draw")).to_series()
        return news_of(self._run["update"], self.summary(), log_densities)

    def checks(self) -> pd.DataFrame:
        """Tails, clustered volatility, persistence and spreads of all series, in the data and in the fit's simulations.

        Returns:
            For each check, the `series` that departs furthest: its statistic in the `data`, the median in the `model`
            and its central 98% (`low`, `high`), a `p_value` that allows for the number of series, and whether the
            model is `contradicted`, by a difference that is both clear and large enough to matter.
        """
        return model_checks.as_table(self._checks)

    @cached_property
    def contradictions(self) -> tuple[str, ...]:
        """Where the data contradict the model, what that spoils, and what does better. Convergence says none of it."""
        if not self._has_program:
            return ()
        if change := self._change:
            return (f"The predictive checks did not run. {change}",)
        own = Criticism() if self._objection else self._criticism()
        is_curve = self.model._panel.contracts(self.sample) is not None
        remedies = dict.fromkeys(model_checks.KINDS, _DAILY_RISK * is_curve) | dict(own.remedies)
        return *model_checks.contradictions(self.checks(), remedies), *own.contradictions

    @property
    def figures(self) -> tuple[str, ...]:
        """The names that `plot` takes."""
        return tuple(self._figures())

    def plot(self, figure: str | None = None) -> "Chart":
        """A matplotlib figure.

        Args:
            figure: one of `figures`; by default the first.
        """
        figures = self._figures()
        name = next(iter(figures)) if figure is None else figure
        if name not in figures:
            raise InputError(f"{unknown('figure', name, figures)} {self._objection}".strip())
        return self._flagged(figures[name][1](self))

    # What a model's economics may add.

    def _findings(self) -> list[Finding]:
        """The main results, computed from the draws: key figures, and sentences on what no interval can say."""
        leading = list(self._scalars().items())[:_NAMED_IN_FINDINGS]
        return [KeyFigure(label, draws, ".3g") for label, draws in leading]

    def _criticism(self) -> Criticism:
        return Criticism()

    def _headlines(self) -> dict[str, np.ndarray]:
        """Draws of the economic quantities to compare across samples, by a label with their unit."""
        return {}

    # What the package's other modules use.

    @cached_property
    def _named(self) -> Values | str:
        """The draws as the model's own formulas take them, or else why an edit has left those behind."""
        if not self.model._is_edit or isinstance(self.model, OwnModel):
            return self._values()
        return self._change or named_draws(self.model, self.sample, self._values())

    @property
    def _objection(self) -> str:
        return self._named if self.model._is_edit and isinstance(self._named, str) else ""

    def _require_formulas(self) -> Values:
        """`_named`, or an error with the reason."""
        if isinstance(self._named, str):
            raise InputError(self._named)
        return dict(self._named)

    @cached_property
    def _parameters(self) -> xr.Dataset:
        """The same with their labels. A formula reads these, and never the posterior itself."""
        if not self.model._is_edit:
            return self.posterior
        return self._drawn(structure_of(self.model._original(), self.sample).labelled(self._require_formulas()))

    def _figures(self) -> dict[str, tuple[str, Callable[[Any], "Chart"]]]:
        """By name, with the main one first: each figure's caption, and the function that draws it."""
        # Imported here, so that a fit which draws nothing does not wait for matplotlib.
        has_own = self.model._fit_class is not None and not self._objection
        package = type(self).__module__.rpartition(".")[0] if has_own else __package__
        modules = [import_module(f"{package}.figures")]
        if self._forecasts and self.model._panel.contracts(self.sample) is not None:
            modules.append(import_module(f"{__package__}.curve_figures"))
        return {name: (caption, getattr(one, name)) for one in modules for name, caption in one.captions(self).items()}

    @property
    def _forecasts(self) -> bool:
        return self._has_program and not self._change and not why_no_forecast(self.model, self.sample)

    def _doubts(self) -> list[str]:
        return [*super()._doubts(), *self.contradictions]

    def _later_terms(self, longer: Sample) -> np.ndarray:
        """One-step log predictive densities by (chain, draw, date), from the first date that a longer sample adds."""
        known = len(self.sample.dates)
        if not getattr(self._structure.observed_process, "paths", ()):
            return log_likelihood_by_date(self.model, longer, self._values()).values[..., known - len(longer.dates) :]
        # Particles are slow, so they go a few dates. One length, filled with the last date, compiles once.
        rows = np.minimum(np.arange(known + _DATES_AHEAD), len(longer.dates) - 1)
        terms = Projection(self.model, self.sample, longer.at(rows), self._values()).log_densities(self._keys(known))
        return terms[..., : len(longer.dates) - known]

    def _updated(self, sample: Sample, chosen: dict[str, Any], **options: Any) -> Self:
        """Update to observations that are already prepared, which may be any. It gives no warning."""
        pool = Pool.of(self._values(), self._groups["sample_stats"], self._groups.get("sampler_state"))
        earlier = Earlier(self.model, self.sample, pool)
        found = updated(earlier, self._run | chosen, self.converged, sample, **options)
        found.run["update"] |= baseline(self.sample.dates[-1], self._parameter_summary())
        return type(self)(earlier.model, sample, *found)

    @cached_property
    def _checks(self) -> dict[str, Check]:
        if not self._has_program or not self._structure.observed:
            return {}
        try:
            replicates = self._fewer_draws(model_checks.REPLICATES)._replicates(0)
        except NotImplementedError:  # NumPyro's word for a distribution that has no way to draw from it.
            return {}
        observed = self.sample.observed.values
        if scores_the_sample(self.model, self.sample):
            drawn = replicates[self.sample.observed.name].values.reshape(-1, *observed.shape)
            return model_checks.run_checks(self.model._panel.changes(self.sample), observed, drawn)
        names, actual, drawn = surprises(self._observations, replicates)
        if actual.shape == observed.shape and is_path(drawn):
            return model_checks.run_checks(self.model._panel.changes(self.sample), actual, drawn)
        changes_of = partial(np.diff, axis=0) if is_path(drawn) else np.asarray
        return model_checks.run_checks(lambda values: Changes(changes_of(values), names), actual, drawn)

    def _handed_over(self) -> Self:
        """The last step before a user gets a new fit."""
        self._keep_what_saving_needs()
        if not self.converged:
            warnings.warn(str(self.verdict), ConvergenceWarning, stacklevel=3)
        return self

    def _flagged(self, chart: "Chart") -> "Chart":
        if not self.converged:
            chart.suptitle("NOT CONVERGED: do not rely on this figure", color="#B00020", fontweight="bold")
        return chart

    def _shown_findings(self) -> list[Finding]:
        """Any news of an update, and then the findings. Where the formulas do not hold, they are the parameters."""
        news: list[Finding] = [] if self.news is None else [repr(self.news)]
        return news + ([*Fit._findings(self), self._objection] if self._objection else self._findings())

    def _compared_quantities(self) -> dict[str, np.ndarray]:
        return ({} if self._objection else self._headlines()) | self._scalars()

    def __repr__(self) -> str:
        figures, sentences = figures_and_sentences(self._shown_findings())
        lines = [f"{self.model!r} on {self.sample!r}", self.verdict, *self.contradictions, *figures, *sentences]
        return "\n".join(map(str, lines))

    def _repr_html_(self) -> str:
        caption, _ = next(iter(self._figures().values()))
        return fit_as_html(
            model=repr(self.model),
            sample=repr(self.sample),
            verdict=self.verdict,
            contradictions=self.contradictions,
            findings=self._shown_findings(),
            image=self.plot().render("png"),
            caption=caption,
            notes=self.notes,
        )
