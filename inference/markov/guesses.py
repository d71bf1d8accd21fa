"""Paths of regimes for EM to start from: fresh ones, and changes to those of known maxima."""

import numpy as np
from jaxtyping import Float, Int


def fresh_paths(
    random: np.random.Generator,
    x: Float[np.ndarray, "date+1 factor"],
    y: Float[np.ndarray, "date series"],
    regimes: int,
    count: int,
) -> Int[np.ndarray, "path date"]:
    """`count` paths, each of which cuts the dates at random quantiles of some score.

    The scores are what the factors leave unexplained, the factors, both, nearness to a date, and the shocks' size.
    """
    dates, series = y.shape
    design = np.column_stack([np.ones(dates), x[:-1]])
    explained = np.hstack([y, x[1:]])
    residuals = explained - design @ np.linalg.lstsq(design, explained)[0]
    errors = np.linalg.svd(residuals[:, :series], full_matrices=False)[0][:, :3].T * np.sqrt(dates)
    shocks = (residuals[:, series:] / residuals[:, series:].std(axis=0)).T
    levels = (x[:-1] / x.std(axis=0)).T

    each = -(-count // 6)
    both = np.vstack([errors, levels])
    by_combination = [random.normal(size=(each, len(rows))) @ rows for rows in (errors, levels, both, both)]
    by_date = np.abs(np.arange(dates) - random.uniform(0, dates, (each, 1)))
    by_shock = random.exponential(size=(each, len(shocks))) @ shocks**2
    scores = np.vstack([*by_combination, by_date, by_shock])[:count]

    ranks = scores.argsort(axis=1).argsort(axis=1) / dates
    cuts = np.cumsum(random.dirichlet(np.full(regimes, 2.0), count), axis=1)[:, :-1]
    return (ranks[..., None] >= cuts[:, None]).sum(axis=-1)


def changed_paths(
    random: np.random.Generator, parents: Int[np.ndarray, "parent date"], regimes: int, count: int
) -> Int[np.ndarray, "path date"]:
    """`count` paths, each of which is one of `parents` with a stretch of dates moved to other regimes.

    The stretch is one spell in a regime, the dates next to a switch or an end, or all dates between two switches.
    """
    paths = parents[np.arange(count) % len(parents)]
    dates = paths.shape[1]
    for path in paths:
        edges = np.r_[0, np.flatnonzero(np.diff(path)) + 1, dates]
        spell = random.integers(len(edges) - 1)
        kind = random.integers(3)
        if kind == 0:
            start, stop = edges[spell : spell + 2]
        elif kind == 1:
            edge = random.choice(edges)
            length = int(np.exp(random.uniform(0, np.log(dates / 3))))
            forward = edge == 0 or (edge < dates and random.random() < 0.5)
            start = edge if forward else max(edge - length, 0)
            stop = start + length
        else:
            start, stop = np.sort(random.choice(edges, 2, replace=False))
        moved = (path[start:stop] + random.integers(1, regimes)) % regimes
        path[start:stop] = moved if random.random() < 0.5 else moved[0]
    return paths
