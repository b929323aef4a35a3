"""Designing banks: by optimisation, and by the classical constructions."""

from .classical import *  # noqa: F403
from .fitting import FitReport as FitReport
from .fitting import fit as fit
