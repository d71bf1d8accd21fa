"""Inference on JAX arrays. Importing it switches JAX to float64, which every routine here assumes."""

from inference import _runtime  # noqa: F401
from inference.kalman.algorithms import States, kalman_filter, kalman_log_likelihood, kalman_sample, kalman_smoother
from inference.kalman.distribution import StateSpace
from inference.kalman.system import LinearGaussian
from inference.markov.distribution import HiddenMarkov
from inference.markov.em import switching_em
from inference.markov.filters import (
    Regimes,
    hamilton_filter,
    hamilton_log_likelihood,
    hamilton_sample,
    hamilton_smoother,
)
from inference.markov.system import SwitchingSystem
from inference.minimum_chi_square import ChiSquareFit, minimum_chi_square
from inference.particles.adaptation import pmmh_adaptation
from inference.particles.filters import ParticleModel, Particles, choose_particle_count, particle_filter, particle_path
from inference.particles.pmmh import pmmh

__all__ = [
    "ChiSquareFit",
    "HiddenMarkov",
    "LinearGaussian",
    "ParticleModel",
    "Particles",
    "Regimes",
    "StateSpace",
    "States",
    "SwitchingSystem",
    "choose_particle_count",
    "hamilton_filter",
    "hamilton_log_likelihood",
    "hamilton_sample",
    "hamilton_smoother",
    "kalman_filter",
    "kalman_log_likelihood",
    "kalman_sample",
    "kalman_smoother",
    "minimum_chi_square",
    "particle_filter",
    "particle_path",
    "pmmh",
    "pmmh_adaptation",
    "switching_em",
]
