"""Simulation-based calibration (Talts and others, 2018)."""

from zoo.calibration.result import Calibration
from zoo.calibration.run import calibrate

__all__ = ["Calibration", "calibrate"]
