"""The published constructions."""

from ...lattice.hexagonal import from_hexagonal, to_hexagonal
from ...lattice.sampling import enumerate_lattices, is_admissible, self_aliasing_frequencies
from ..orthogonalizer import Orthogonalizer, orthogonalize
from ..orthogonalizer_cascade import fit_cascade
from .belayneh import raise_dimension, rotation_cascade
from .halfband import bernstein_alpha, bernstein_halfband, least_squares_halfband
from .ladders import four_channel_bank, ladder_bank, three_five_bank
from .prototype import eight_band_qmf, hexagonal_qmf, prototype_qmf, quincunx_qmf
from .simoncelli import aliasing_error, orthogonality_error, qmf, tent_bank, three_band_qmf
from .transformations import mcclellan, separable_polyphase

__all__ = [
    "Orthogonalizer",
    "aliasing_error",
    "bernstein_alpha",
    "bernstein_halfband",
    "eight_band_qmf",
    "enumerate_lattices",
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
    "qmf",
    "quincunx_qmf",
    "raise_dimension",
    "rotation_cascade",
    "self_aliasing_frequencies",
    "separable_polyphase",
    "tent_bank",
    "three_band_qmf",
    "three_five_bank",
    "to_hexagonal",
]
