import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from inference import (
    HiddenMarkov,
    SwitchingSystem,
    hamilton_filter,
    hamilton_log_likelihood,
    hamilton_sample,
    hamilton_smoother,
    switching_em,
)
from inference.markov.filters import unchecked_log_likelihood
from inference.markov.parallel import parallel_log_likelihood
from inference.markov.short_series import MOST_ENTRIES, short_log_likelihood


def chain(regimes, spread=1.0, blocked=False):
    random = np.random.default_rng(regimes)
    transition = random.dirichlet(np.ones(regimes), regimes)
    if blocked:
        transition = np.triu(transition) / np.triu(transition).sum(axis=1, keepdims=True)
    return random.dirichlet(np.ones(regimes)), transition, spread * random.normal(size=(6, regimes))


def enumerated(initial, transition, log_densities):
    """Every path, and the log of its joint density with the data."""
    paths = np.array(list(itertools.product(range(len(initial)), repeat=len(log_densities))))
    with np.errstate(divide="ignore"):
        prior = np.log(initial)[paths[:, 0]] + np.log(transition)[paths[:, :-1], paths[:, 1:]].sum(axis=1)
    return paths, prior + log_densities[np.arange(paths.shape[1]), paths].sum(axis=1)


def marginals(*chain):
    paths, joint = enumerated(*chain)
    return np.tensordot(special.softmax(joint), np.eye(len(chain[0]))[paths], 1)


@pytest.mark.parametrize("case", [chain(1), chain(3), chain(3, spread=2000), chain(3, 2000, blocked=True)])
def test_filter_and_smoother_equal_the_enumeration_of_all_paths(case):
    initial, transition, log_densities = case
    filtered, smoothed = hamilton_filter(*case), hamilton_smoother(*case)
    for length in range(1, 7):
        first = initial, transition, log_densities[:length]
        assert filtered.log_likelihood[:length].sum() == pytest.approx(special.logsumexp(enumerated(*first)[1]))
        np.testing.assert_allclose(filtered.probabilities[length - 1], marginals(*first)[-1], atol=1e-10)
    np.testing.assert_allclose(smoothed.probabilities, marginals(*case), atol=1e-10)
    assert hamilton_log_likelihood(*case) == pytest.approx(filtered.log_likelihood.sum())
    np.testing.assert_allclose(jax.grad(hamilton_log_likelihood, 2)(*case), marginals(*case), atol=1e-10)


def test_the_gradient_and_hessian_equal_those_of_the_plain_filter():
    def plain(*case):
        return hamilton_filter(*case).log_likelihood.sum()

    ours, theirs = (
        jax.jit(lambda *case, f=f: (jax.grad(f, (0, 1, 2))(*case), jax.hessian(f, 1)(*case)))(*chain(3))
        for f in (hamilton_log_likelihood, plain)
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-9), ours, theirs)


def textbook(initial, transition, log_densities):
    """The forward algorithm, rescaled on each date."""
    predicted = initial
    total = 0
    for row in log_densities:
        joint = predicted * np.exp(row - row.max())
        total += np.log(joint.sum()) + row.max()
        predicted = joint / joint.sum() @ transition
    return total


@pytest.mark.parametrize("form", [short_log_likelihood, unchecked_log_likelihood, parallel_log_likelihood])
def test_each_form_has_the_value_and_gradient_of_the_enumeration(form):
    both = jax.jit(jax.value_and_grad(form, (0, 1, 2)))
    for initial, transition, log_densities in (chain(3), chain(3, spread=2000), chain(3, blocked=True)):
        value, slopes = both(initial, transition, log_densities)
        paths, joint = enumerated(initial, transition, log_densities)
        assert value == pytest.approx(special.logsumexp(joint), rel=1e-13)
        regimes = np.eye(3)[paths]
        switches = np.einsum("p,pti,ptj->ij", special.softmax(joint), regimes[:, :-1], regimes[:, 1:])
        smoothed = marginals(initial, transition, log_densities)
        np.testing.assert_allclose(slopes[0] * initial, smoothed[0], atol=1e-10)
        np.testing.assert_allclose(slopes[1] * transition, switches, atol=1e-10)
        np.testing.assert_allclose(slopes[2], smoothed, atol=1e-10)
    log_densities[3] = -np.inf
    assert both(initial, transition, log_densities)[0] == -np.inf


@pytest.mark.parametrize(
    ("form", "length"),
    [
        (hamilton_log_likelihood, 1),
        (hamilton_log_likelihood, MOST_ENTRIES // 2),
        (hamilton_log_likelihood, MOST_ENTRIES // 2 + 1),
        (parallel_log_likelihood, 1),
        (parallel_log_likelihood, 45),
    ],
)
def test_series_of_any_length_do_not_underflow(form, length):
    case = np.array([0.3, 0.7]), np.array([[1, 1e-90], [1e-90, 1]]), np.random.default_rng(0).normal(0, 99, (length, 2))
    assert jax.jit(form)(*case) == pytest.approx(textbook(*case), rel=1e-12)


def test_a_short_series_leaves_too_little_outside_loops_for_another_thread():
    case = *chain(4)[:2], np.zeros((1000, 4))
    compiled = jax.jit(jax.value_and_grad(hamilton_log_likelihood, (0, 1, 2))).lower(*case).compile()
    assert compiled.cost_analysis()["flops"] < 1000


def test_an_impossible_date_gives_minus_infinity_and_no_nan():
    initial, transition, log_densities = chain(2)
    log_densities[3] = -np.inf
    assert hamilton_log_likelihood(initial, transition, log_densities) == -np.inf
    assert np.isfinite(hamilton_filter(initial, transition, log_densities).probabilities).all()
    with pytest.raises(ValueError, match="shapes"):
        hamilton_filter(initial, transition, log_densities.T)


def test_sampled_paths_have_their_exact_probabilities():
    case = chain(2)
    paths = jax.vmap(lambda key: hamilton_sample(key, *case))(jax.random.split(jax.random.key(0), 40_000))
    counts = np.bincount(paths @ 2 ** np.arange(6)[::-1], minlength=64)
    expected = 40_000 * special.softmax(enumerated(*case)[1])
    assert (np.abs(counts - expected) < 4.5 * np.sqrt(expected) + 2).all()


@pytest.mark.end_to_end
def test_the_distribution_equals_statsmodels_markov_regression():
    x, transition = np.random.default_rng(0).normal(size=(200, 1)), np.array([[0.9, 0.1], [0.3, 0.7]])
    model = HiddenMarkov([0.75, 0.25], transition, dist.Normal(np.array([0.0, 2.0]) + x * [1, -1], np.array([0.5, 1])))
    y = model.sample(jax.random.key(0))
    peer = MarkovRegression(np.array(y), 2, exog=x, switching_variance=True).smooth([0.9, 0.3, 0, 2, 1, -1, 0.25, 1])
    assert model.log_prob(y) == pytest.approx(peer.llf)
    np.testing.assert_allclose(model.log_prob_by_date(y), peer.llf_obs)
    smoothed = hamilton_smoother(model.initial, transition, model.log_densities(y)).probabilities
    np.testing.assert_allclose(smoothed, peer.smoothed_marginal_probabilities, atol=1e-10)
    draws = model.sample(jax.random.key(1), (400,))
    assert model.log_prob(draws).shape == (400,)
    assert (draws - 0.5 * x.T).mean() == pytest.approx(0.5, abs=0.03)
    assert model.log_prob(y.at[-1].set(jnp.nan)) == pytest.approx(peer.llf_obs[:-1].sum())


SYSTEM = SwitchingSystem(
    np.array([0.5, 0.5]),
    np.array([[0.9, 0.1], [0.2, 0.8]]),
    np.array([[0.3, 0.0], [-0.5, 0.1]]),
    np.array([[0.8, 0.1], [-0.1, 0.6]]),
    np.array([[[0.5, 0], [0.2, 0.3]], [[1.0, 0], [-0.3, 0.6]]]),
    np.array([[0.0, 1.0, 2.0], [0.6, 1.0, 1.5]]),
    np.array([[1.0, -1.0], [1.0, 0.0], [1.0, 1.0]]),
    np.array([0.3, 0.2, 0.2]),
)


def test_the_systems_densities_equal_scipys():
    _, x, y = SYSTEM.simulate(jax.random.key(0), np.zeros(2), 5)
    for regime in range(2):
        shocks = stats.multivariate_normal(
            SYSTEM.drift[regime], SYSTEM.chol_shocks[regime] @ SYSTEM.chol_shocks[regime].T
        )
        expected = stats.norm(SYSTEM.intercepts[regime] + x @ SYSTEM.loadings.T, SYSTEM.noise_sd).logpdf(y).sum(axis=1)
        expected[:-1] += shocks.logpdf(x[1:] - x[:-1] @ SYSTEM.dynamics.T)
        np.testing.assert_allclose(SYSTEM.log_densities(x, y)[:, regime], expected)


@pytest.mark.end_to_end
def test_em_ends_where_the_gradient_is_zero_and_near_the_truth():
    _, x, y = SYSTEM.simulate(jax.random.key(0), np.zeros(2), 1500)
    best = switching_em(x, y[:-1], 2, groups=[0, 1, 1], starts=6)[0]
    found, order = best.system, np.argsort(best.system.intercepts[:, 0])
    slopes = jax.grad(lambda s: hamilton_log_likelihood(s.initial, s.transition, s.log_densities(x, y[:-1])))(found)
    flat = [slopes.drift, slopes.dynamics, np.tril(slopes.chol_shocks), slopes.intercepts, slopes.loadings]
    flat += [np.diff(slopes.transition), slopes.noise_sd[0], slopes.noise_sd[1:].sum()]
    assert best.converged
    assert max(np.abs(part).max() for part in flat) < 0.05
    np.testing.assert_allclose(np.diag(found.transition)[order], [0.9, 0.8], atol=0.06)
    np.testing.assert_allclose(found.chol_shocks[order], SYSTEM.chol_shocks, atol=0.1)


@pytest.fixture(scope="module")
def short():
    _, x, y = SYSTEM.simulate(jax.random.key(1), np.zeros(2), 61)
    return np.array(x), np.array(y[:-1])


@pytest.mark.end_to_end
def test_em_orders_its_regimes_and_each_maximum_is_what_it_says(short):
    x, y = short
    maxima = switching_em(x, y, 3, starts=6)
    assert len(maxima) > 1
    for found in maxima:
        assert (np.diff(found.system.intercepts[:, 0]) >= 0).all()
    best = maxima[0].system
    smoothed = hamilton_smoother(best.initial, best.transition, best.log_densities(x, y))
    assert smoothed.log_likelihood.sum() == pytest.approx(maxima[0].log_likelihood)
    np.testing.assert_allclose(smoothed.probabilities, maxima[0].probabilities, atol=1e-8)


def with_column(table, column, values):
    changed = table.copy()
    changed[:, column] = values
    return changed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x, y: {"factors": with_column(x, 1, 0.1)}, "Column 1 of factors is constant"),
        (lambda x, y: {"factors": with_column(x, 1, 2 * x[:, 0] + 1)}, "collinear: column 1"),
        (lambda x, y: {"factors": with_column(x, 0, np.arange(61))}, "Column 0 of factors has no shocks"),
        (lambda x, y: {"observations": with_column(y, 2, 3.0)}, "Column 2 of observations is constant"),
        (lambda x, y: {"observations": with_column(y, 1, x[:-1].sum(1))}, "Column 1 of observations is a combination"),
        (lambda x, y: {"observations": np.ma.masked_equal(y, y[4, 1])}, r"entry \[4, 1\] is NaN, infinite or masked"),
        (lambda x, y: {"factors": x[:6], "observations": y[:5]}, "There are 5 dates.*needs 8"),
        (lambda x, y: {"regimes": 0}, "regimes must be a whole number"),
        (lambda x, y: {"regimes": 2.5}, "regimes must be a whole number"),
        (lambda x, y: {"starts": 0}, "starts must be a whole number"),
        (lambda x, y: {"groups": [0, 1]}, "one label for each of the 3 observations"),
    ],
)
def test_em_refuses_bad_input_with_the_cause(short, change, message):
    x, y = short
    with pytest.raises(ValueError, match=message):
        switching_em(**{"factors": x, "observations": y, "regimes": 2} | change(x, y))


def test_masked_dates_are_missing():
    initial, transition, log_densities = chain(2)
    missing = np.arange(6) == 2
    masked = np.ma.masked_array(log_densities, np.c_[missing, missing])
    skipped = initial, transition, log_densities * ~missing[:, None]
    expected = special.logsumexp(enumerated(*skipped)[1])
    assert hamilton_log_likelihood(initial, transition, masked) == pytest.approx(expected)
    np.testing.assert_allclose(hamilton_smoother(initial, transition, masked).probabilities, marginals(*skipped))
    with pytest.raises(ValueError, match="Row 2 of log_densities is partly masked"):
        hamilton_filter(initial, transition, np.ma.masked_equal(log_densities, log_densities[2, 0]))

    counts = np.ma.masked_array([1, 0, 99, 4, 2, 7], missing)
    model = HiddenMarkov(initial, transition, dist.Poisson(np.tile([1.0, 5.0], (6, 1))))
    by_regime = stats.poisson.logpmf(counts.data[:, None], [1, 5]) * ~missing[:, None]
    expected = special.logsumexp(enumerated(initial, transition, by_regime)[1])
    assert model.log_prob(counts) == pytest.approx(expected)
    assert model.log_prob_by_date(counts).sum() == pytest.approx(expected)


def test_a_system_does_not_read_masked_observations(short):
    x, y = short
    densities = SYSTEM.log_densities(x, np.ma.masked_equal(y, y[4, 1]))
    assert np.flatnonzero(np.isnan(densities).all(axis=1)).tolist() == [4]


@pytest.mark.parametrize(
    ("initial", "transition", "message"),
    [
        ([0.5, 0.5], [[0.9, 0.1], [0.2, 0.9]], r"row 1 is \[0.2, 0.9\]"),
        ([0.5, 0.5], [[0.9, 0.2], [0.1, 0.8]], "transpose it"),
        ([0.5, 0.5], [[1.1, -0.1], [0.2, 0.8]], "row 0"),
        ([1.0, 1.0], [[0.9, 0.1], [0.2, 0.8]], "initial must be probabilities"),
    ],
)
def test_wrong_probabilities_raise_an_error_or_when_traced_give_no_number(initial, transition, message):
    def calls(initial, transition):
        case = initial, transition, chain(2)[2]
        emissions = dist.Normal(np.zeros((6, 2)))
        system = SYSTEM._replace(initial=initial, transition=transition)
        return [
            lambda: hamilton_log_likelihood(*case),
            lambda: hamilton_filter(*case).probabilities,
            lambda: hamilton_smoother(*case).probabilities,
            lambda: HiddenMarkov(initial, transition, emissions).sample(jax.random.key(0)),
            lambda: system.simulate(jax.random.key(0), np.zeros(2), 6)[2],
            lambda: hamilton_sample(jax.random.key(0), *case),
        ]

    for call in calls(initial, transition):
        with pytest.raises(ValueError, match=message):
            call()
    traced = jax.jit(lambda *wrong: [call() for call in calls(*wrong)])
    *numbers, path = traced(np.array(initial), np.array(transition))
    assert all(np.isnan(part).all() for part in numbers)
    assert (path == -1).all()
