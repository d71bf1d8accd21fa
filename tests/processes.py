"""A user's model of a futures curve for each kind of process. Each takes the stocks as its one covariate."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

import inference


def shape_of_the_curve(contracts):
    """The root of the returns' covariance, at a daily sd of one for the nearest contract."""
    place = jnp.arange(contracts)
    fading = numpyro.sample("fading", dist.Beta(18.0, 2.0))
    gap = numpyro.sample("gap", dist.LogNormal(-4.5, 1.0))
    correlation = jnp.exp(-gap * jnp.abs(place - place[:, None]))
    return fading ** place[:, None] * jnp.linalg.cholesky(correlation)


def gaussian(curve, covariates):
    kappa = numpyro.sample("kappa", dist.LogNormal(0.0, 0.5))
    sigma = numpyro.sample("sigma", dist.LogNormal(-1.4, 0.5).expand([2]))
    sigma_e = numpyro.sample("sigma_e", dist.LogNormal(-5.0, 0.5))
    effect = numpyro.sample("effect", dist.Normal(0.0, 0.02))
    rates, dt = jnp.array([1e-6, kappa]), curve.elapsed[:, None]
    loadings = jnp.exp(-rates * curve.maturity[..., None])
    system = inference.LinearGaussian(
        initial_mean=jnp.array([curve.reference, 0.0]),
        initial_covariance=0.01 * jnp.eye(2),
        transition=jnp.exp(-rates * dt)[..., None] * jnp.eye(2),
        transition_covariance=(sigma**2 * -jnp.expm1(-2 * rates * dt) / (2 * rates))[..., None] * jnp.eye(2),
        loadings=loadings,
        offset=effect * covariates * loadings[..., 1],
        noise_variance=jnp.full(loadings.shape[1], sigma_e**2),
    )
    numpyro.sample("log_price", inference.StateSpace(system, len(dt)), obs=curve.log_prices)


def switching(curve, covariates):
    returns = curve.log_returns
    root = shape_of_the_curve(returns.shape[1])
    calm = numpyro.sample("calm", dist.LogNormal(-4.4, 0.3))
    wild = calm * (1 + numpyro.sample("excess", dist.LogNormal(0.3, 0.2)))
    stay = numpyro.sample("stay", dist.Beta(18.0, 2.0))
    effect = numpyro.sample("effect", dist.Normal(0.0, 0.2))
    sd = jnp.stack([calm, wild]) * jnp.exp(effect * covariates[1:])
    emissions = dist.MultivariateNormal(0.0, scale_tril=sd[..., None, None] * root)
    transition = jnp.where(jnp.eye(2), stay, 1 - stay)
    chain = inference.HiddenMarkov(jnp.full(2, 0.5), transition, emissions, by_entry=True)
    numpyro.sample("log_return", chain, obs=returns)


def recursive(curve, covariates):
    returns = curve.log_returns
    root = shape_of_the_curve(returns.shape[1])
    usual = numpyro.sample("usual", dist.LogNormal(-4.2, 0.3))
    weights = numpyro.sample("weights", dist.Dirichlet(jnp.array([3.0, 4.0, 33.0])))
    df = numpyro.sample("df", dist.LogNormal(2.0, 0.3))
    effect = numpyro.sample("effect", dist.Normal(0.0, 0.2))

    def observe(sd, date):
        scale = sd * jnp.exp(effect * covariates[date + 1, 0])
        return dist.MultivariateStudentT(df, jnp.zeros(len(root)), scale * root)

    def update(sd, returns, date):
        return weights @ jnp.array([usual, jnp.abs(returns[0]), sd])

    numpyro.sample("log_return", inference.Recursive(usual, observe, update, len(returns)), obs=returns)


def particle(curve, covariates):
    returns = curve.log_returns
    root = shape_of_the_curve(returns.shape[1])
    usual = numpyro.sample("usual", dist.LogNormal(-4.2, 0.3))
    memory = numpyro.sample("memory", dist.Beta(18.0, 2.0))
    spread = numpyro.sample("spread", dist.LogNormal(-2.0, 0.3))
    effect = numpyro.sample("effect", dist.Normal(0.0, 0.2))

    def transition(log_sd, shock, date):
        return memory * log_sd + spread * shock

    def observe(log_sd, date):
        sd = usual * jnp.exp(log_sd + effect * covariates[date + 1, 0])
        return dist.MultivariateNormal(jnp.zeros(len(root)), scale_tril=sd * root)

    numpyro.sample("log_return", inference.NonlinearStateSpace(0.0, transition, observe, len(returns)), obs=returns)


KINDS = [gaussian, switching, recursive, particle]
