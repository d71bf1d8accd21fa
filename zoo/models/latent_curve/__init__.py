"""The N-factor Gaussian model of futures prices: Schwartz and Smith (2000), Cortazar and Naranjo (2006)."""

from zoo.models.latent_curve.model import LatentCurve

__all__ = ["LatentCurve"]
