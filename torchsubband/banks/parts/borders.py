"""A bank's split in the modes that are composed above the engine, factor by factor."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..._modes import Modes, each_axis, is_plain
from ...engine.splits.base import Call, Split
from ...engine.splits.orthogonal import OrthogonalSplit
from ...engine.splits.product import ProductSplit
from ...lattice import integer

if TYPE_CHECKING:
    from ..base import Bank


def bordered_split(bank: "Bank", mode: Modes, call: Call) -> Split:
    """Return one level in any mode. `call` has the mode that `call_mode` gives."""
    if is_plain(mode):
        return bank._split(call)
    pairs = factor_modes(bank, mode)
    splits: list[Split] = []
    for factor, own in pairs:
        earlier = [s for i, s in enumerate(splits) if pairs[i][0] is factor and pairs[i][1] == own]
        splits.append(earlier[0] if earlier else factor_split(factor, own, call))
    return upright_product(splits)


def factor_modes(bank: "Bank", mode: Modes) -> list[tuple["Bank", str]]:
    """Return each separable factor of a bank with the mode of its axes."""
    modes, pairs = each_axis(mode, bank.lattice.ndim), []
    for factor in bank._axis_factors():
        own, modes = modes[: factor.lattice.ndim], modes[factor.lattice.ndim :]
        upright = isinstance(mode, str) or integer.is_rectangular(factor.lattice.rows)
        if not upright or any([entry != own[0] for entry in own]):
            raise ValueError(
                f"mode={mode!r} differs by axis, so it needs a separable bank on a rectangular "
                f"lattice, but this {type(factor).__name__} joins its axes; give one mode"
            )
        pairs.append((factor, own[0]))
    return pairs


def factor_split(factor: "Bank", mode: str, call: Call) -> Split:
    """Return the split of one factor in one mode."""
    if mode != "orthogonal":
        return factor._split(call._replace(mode=mode))
    owner, periodic = "this " + type(factor).__name__, call._replace(mode="periodization")
    if factor.bands == 1:
        return factor._split(periodic)
    if factor.lattice.rows != ((2,),) or factor.bands != 2 or factor._maps_integers():
        raise ValueError(
            'mode="orthogonal" needs 1-D orthogonal banks of two channels, or their separable '
            f'product, but {owner} is not one; use "periodization" or "mirror"'
        )
    return OrthogonalSplit(factor._split(periodic), factor.analysis_filters(), owner)


def upright_product(splits: Sequence[Split]) -> Split:
    """Return the product of splits, for levels whose axes no earlier lattice has mixed."""
    return splits[0] if len(splits) == 1 else ProductSplit(splits, _refuse_mixed_axes)


def _refuse_mixed_axes() -> Split:
    raise ValueError("this mode cannot follow a level on a non-rectangular lattice")
