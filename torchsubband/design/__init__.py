"""Designing banks: by optimisation, and by the classical constructions."""

from ..lattice.hexagonal import from_hexagonal, to_hexagonal
from ..lattice.sampling import enumerate_lattices, is_admissible, self_aliasing_frequencies
from .classical.belayneh import raise_dimension, rotation_cascade
from .classical.framelets import double_density, ron_shen
from .classical.halfband import bernstein_alpha, bernstein_halfband, least_squares_halfband
from .classical.ladders import four_channel_bank, ladder_bank, three_five_bank
from .classical.prototype import eight_band_qmf, hexagonal_qmf, prototype_qmf, quincunx_qmf
from .classical.simoncelli import (
    aliasing_error,
    orthogonality_error,
    qmf,
    tent_bank,
    three_band_qmf,
)
from .classical.transformations import mcclellan, separable_polyphase
from .cosine.pseudo_qmf import pseudo_qmf
from .fitting import FitReport, fit
from .orthogonalizer.averaging import Orthogonalizer, orthogonalize
from .orthogonalizer.cascade import fit_cascade
from .quarter_shift import qshift

__all__ = [
    "FitReport",
    "Orthogonalizer",
    "aliasing_error",
    "bernstein_alpha",
    "bernstein_halfband",
    "double_density",
    "eight_band_qmf",
    "enumerate_lattices",
    "fit",
    "fit_cascade",
    "four_channel_bank",
    "from_hexagonal",
    "hexagonal_qmf",
    "is_admissible",
    "ladder_bank",
    "least_squares_halfband",
    "mcclellan",
    "orthogonality_error",
    "orthogonalize",
    "prototype_qmf",
    "pseudo_qmf",
    "qmf",
    "qshift",
    "quincunx_qmf",
    "raise_dimension",
    "ron_shen",
    "rotation_cascade",
    "self_aliasing_frequencies",
    "separable_polyphase",
    "tent_bank",
    "three_band_qmf",
    "three_five_bank",
    "to_hexagonal",
]
