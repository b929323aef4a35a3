"""Banks whose state is easy to damage, and a comparison of their filters."""

import torch
from torch import nn

import torchsubband as tsb


def taps(module):
    banks = [part for part in module.modules() if isinstance(part, tsb.Bank)]
    sides = [side for b in banks for side in (b.analysis_filters(), b.synthesis_filters())]
    return [side.taps.detach() for side in sides]


def assert_same(found, expected, tolerance=0.0):
    torch.testing.assert_close(taps(found), taps(expected), atol=tolerance, rtol=0)


def chosen():
    """Banks with choices that are not the defaults, and one that is fixed."""
    return nn.ModuleList(
        [
            tsb.OrthogonalBank(6, 2),
            tsb.OrthogonalBank(8, 3, delays=(7, 3, 6), signs=(1, -1) * 4),
            tsb.OrthogonalBank(4, 2, linear_phase=True, stage_signs=(1, -1)),
            tsb.LinearPhaseBank(4, 2, signs=(1, -1, -1, 1), stage_signs=(-1, 1)),
            tsb.LiftingBank(2, 2, 2, signs=(1, -1)),
            tsb.load("bior2.2"),
        ]
    )
