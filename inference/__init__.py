"""Inference on JAX arrays. Importing it switches JAX to float64, which every routine here assumes."""

from inference import _runtime  # noqa: F401
from inference.kalman.algorithms import States, kalman_filter, kalman_log_likelihood, kalman_sample, kalman_smoother
from inference.kalman.distribution import StateSpace
from inference.kalman.extended import NonlinearGaussian, extended_kalman_filter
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
from inference.moments import efficient_moments, simulated_moments
from inference.particles.adaptation import pmmh_adaptation
from inference.particles.blocks import block_sampling_filter, resample_move_filter
from inference.particles.distribution import NonlinearStateSpace
from inference.particles.filters import ParticleModel, Particles, choose_particle_count, particle_filter, particle_path
from inference.particles.gibbs import single_site_gibbs
from inference.particles.learning import parameter_learning_filter
from inference.particles.maximum_likelihood import particle_em, particle_gradient_ascent
from inference.particles.pmmh import pmmh
from inference.process import Process
from inference.recursive import Recursive

__all__ = [
    "ChiSquareFit",
    "HiddenMarkov",
    "LinearGaussian",
    "NonlinearGaussian",
    "NonlinearStateSpace",
    "ParticleModel",
    "Particles",
    "Process",
    "Recursive",
    "Regimes",
    "StateSpace",
    "States",
    "SwitchingSystem",
    "block_sampling_filter",
    "choose_particle_count",
    "efficient_moments",
    "extended_kalman_filter",
    "hamilton_filter",
    "hamilton_log_likelihood",
    "hamilton_sample",
    "hamilton_smoother",
    "kalman_filter",
    "kalman_log_likelihood",
    "kalman_sample",
    "kalman_smoother",
    "minimum_chi_square",
    "parameter_learning_filter",
    "particle_em",
    "particle_filter",
    "particle_gradient_ascent",
    "particle_path",
    "pmmh",
    "pmmh_adaptation",
    "resample_move_filter",
    "simulated_moments",
    "single_site_gibbs",
    "switching_em",
]
