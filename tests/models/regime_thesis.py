"""Zhecheva's (2017) equations in plain NumPy, as an oracle that shares no code with the package."""

from dataclasses import dataclass

import numpy as np
from scipy import stats


@dataclass
class Thesis:
    bonds: bool
    maturities: tuple
    mu: np.ndarray
    phi: np.ndarray
    covariance: np.ndarray
    lambda0: np.ndarray
    lambda1: np.ndarray
    delta0: np.ndarray
    delta1: np.ndarray
    pi_p: np.ndarray
    pi_q: np.ndarray
    error_sd: np.ndarray

    def coefficients(self):
        """By maturity, a and b of the log price a[s] + b x: (1.12) and (1.13), or (2.13) to (2.15)."""
        sign = -1 if self.bonds else 1
        first = 1 if self.bonds else self.maturities[0]
        a = {first: self.delta0}
        b = {first: self.delta1}
        for n in range(first + 1, self.maturities[-1] + 1):
            switching = np.log(self.pi_q @ np.exp(sign * a[n - 1]))
            convexity = b[n - 1] @ self.covariance @ b[n - 1] / 2
            a[n] = self.bonds * self.delta0 + sign * (switching + convexity) + (self.mu - self.lambda0) @ b[n - 1]
            b[n] = self.bonds * self.delta1 + (self.phi - self.lambda1).T @ b[n - 1]
        return {n: sign * a[n] for n in a}, {n: sign * b[n] for n in b}

    def log_price(self, months, regime, x):
        a, b = self.coefficients()
        return a[months][regime] + x @ b[months]

    def short_rate(self, regime, x):
        """(2.11). Futures tie up no money."""
        return self.bonds * (self.delta0[regime] + x @ self.delta1)

    def quotes(self, regime, x):
        """Log futures prices, or the yields of (2.16), without errors."""
        return np.stack([self.log_price(n, regime, x) * (-1200 / n if self.bonds else 1) for n in self.maturities], -1)

    def step(self, random, regime, x):
        """Next month's regimes and factors by (2.3), and the log of the pricing kernel (1.3) or (2.5)."""
        root = np.linalg.cholesky(self.covariance)
        shock = random.normal(size=x.shape)
        later_x = self.mu[regime] + x @ self.phi.T + np.einsum("pij,pj->pi", root[regime], shock)
        later = draw_regimes(random, self.pi_p[regime])
        risk = np.einsum("pij,pj->pi", np.linalg.inv(root)[regime], self.lambda0[regime] + x @ self.lambda1.T)
        gamma = np.log(self.pi_p / self.pi_q)[regime, later]
        return later, later_x, -self.short_rate(regime, x) - gamma - (risk**2 / 2 + risk * shock).sum(axis=1)

    def simulate(self, random, months):
        """One history of the regimes and the quotes."""
        regimes = [np.zeros(1, int)]
        factors = [np.zeros((1, len(self.phi)))]
        for _ in range(months - 1):
            regime, x, _ = self.step(random, regimes[-1], factors[-1])
            regimes.append(regime)
            factors.append(x)
        quotes = self.quotes(np.concatenate(regimes), np.concatenate(factors))
        return np.concatenate(regimes), quotes + self.error_sd * random.normal(size=quotes.shape)

    def probabilities(self, x, y):
        """Filtered and smoothed probabilities by (1.53) to (1.55). A month's regime drives the next month's factors."""
        regimes = range(len(self.mu))
        curve = np.column_stack([stats.norm.pdf(y, self.quotes(s, x), self.error_sd).prod(axis=1) for s in regimes])
        shocks = x[1:] - x[:-1] @ self.phi.T
        move = np.column_stack([stats.multivariate_normal.pdf(shocks, self.mu[s], self.covariance[s]) for s in regimes])
        filtered = [curve[0] / curve[0].sum()]
        for t in range(1, len(x)):
            joint = (filtered[-1] * move[t - 1]) @ self.pi_p * curve[t]
            filtered.append(joint / joint.sum())
        smoothed = [filtered[-1]]
        for t in reversed(range(len(x) - 1)):
            known = filtered[t] * move[t]
            smoothed.insert(0, known * (self.pi_p @ (smoothed[0] / (known @ self.pi_p))))
        return np.array(filtered), np.array(smoothed)


def draw_regimes(random, probabilities):
    return (random.random((len(probabilities), 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)
