"""The rules of `geometry.borders`, as index arithmetic in a kernel."""

from collections.abc import Callable
from typing import NamedTuple

from ...geometry.borders import Border
from .source import Source, Value


class Read(NamedTuple):
    """`weight` times the `sample` of that index where `mask` holds, and zero elsewhere."""

    sample: Value
    weight: str | None = None
    mask: str | None = None


def reads(code: Source, border: Border, p: Value, n: str) -> list[Read]:
    """Return the terms whose sum stands at position `p` of an axis of `n` samples."""
    found = RULES[border.rule](code, p, _padded(code, border, n))
    if border.multiple > 1:
        [(index, _, mask)] = found
        mask = code.let(f"{index} < {n}") if border.inverse else mask
        return [Read(code.let(f"tl.minimum({index}, {n} - 1)"), None, mask)]
    if border.counts_ends_twice():
        [(index, _, _)] = found
        return [Read(index, code.let(f"tl.where(({index} == 0) != ({index} == {n} - 1), 2., 1.)"))]
    return found


def mirrored_band(code: Source, border: Border, stride: int, band: Value, m: Value, n: str) -> Read:
    """Return the weight of sample `m` of a band. Only two mirrored channels have any but one."""
    if not border.symmetry or stride != 2:
        return Read(m)
    half = int(border.rule != "reflect")
    last = code.let(f"2 * {_padded(code, border, n)} - 2 + {half}")
    ends = code.lookup([s - (sign < 0) for s, sign in border.symmetry], band)
    mask = code.let(f"{m} < ({last} + {ends} + 4) // 4")
    if not border.inverse:
        return Read(m, None, mask)
    centre = code.let(f"4 * {m} - {code.lookup([s for s, _ in border.symmetry], band)}")
    return Read(
        m, code.let(f"tl.where(({centre} == {-half}) | ({centre} == {last}), .5, 1.)"), mask
    )


def modulo(code: Source, p: Value, n: Value) -> str:
    """Triton's remainder has the sign of the dividend."""
    rest = code.let(f"{p} % {n}")
    return code.let(f"tl.where({rest} < 0, {rest} + {n}, {rest})")


def _padded(code: Source, border: Border, n: str) -> str:
    m = border.multiple
    return n if m == 1 else code.let(f"({n} + {m - 1}) // {m} * {m}")


def _weighted(code: Source, index: Value, weight: str) -> Read:
    weight = code.let(weight)
    return Read(index, code.let(f"{weight}.to(tl.float32)"), code.let(f"{weight} != 0"))


def _nearest(code: Source, p: Value, n: str) -> str:
    return code.let(f"tl.minimum(tl.maximum({p}, 0), {n} - 1)")


def _zero(code: Source, p: Value, n: str) -> list[Read]:
    return [Read(p, None, code.let(f"({p} >= 0) & ({p} < {n})"))]


def _symmetric(code: Source, p: Value, n: str) -> list[Read]:
    index = modulo(code, p, code.let(f"2 * {n}"))
    return [Read(code.let(f"tl.minimum({index}, 2 * {n} - 1 - {index})"))]


def _antisymmetric(code: Source, p: Value, n: str) -> list[Read]:
    [(index, _, _)], turned = _symmetric(code, p, n), modulo(code, p, code.let(f"2 * {n}"))
    return [Read(index, code.let(f"tl.where({turned} < {n}, 1., -1.)"))]


def _reflection_period(code: Source, n: str) -> str:
    return code.let(f"tl.maximum(2 * {n} - 2, 1)")


def _reflect(code: Source, p: Value, n: str) -> list[Read]:
    period = _reflection_period(code, n)
    index = modulo(code, p, period)
    return [Read(code.let(f"tl.minimum({index}, {period} - {index})"))]


def _antireflect(code: Source, p: Value, n: str) -> list[Read]:
    [(index, _, _)], period = _reflect(code, p, n), _reflection_period(code, n)
    rest = modulo(code, p, period)
    back = code.let(f"tl.where({rest} >= {n}, 1, 0)")
    turns = code.let(f"tl.where({n} > 1, ({p} - {rest}) // {period}, 0)")
    return [
        Read(index, code.let(f"1. - 2 * {back}")),
        _weighted(code, code.let(f"{n} - 1"), f"2 * ({turns} + {back})"),
        _weighted(code, 0, f"-2 * {turns}"),
    ]


def _smooth(code: Source, p: Value, n: str) -> list[Read]:
    edge = _nearest(code, p, n)
    distance = code.let(f"tl.where({n} > 1, tl.abs({p} - {edge}), 0)")
    inner = _nearest(code, code.let(f"tl.where({p} < 0, 1, {n} - 2)"), n)
    return [Read(edge, code.let(f"1. + {distance}")), _weighted(code, inner, f"-{distance}")]


RULES: dict[str, Callable[[Source, Value, str], list[Read]]] = {
    "periodization": lambda code, p, n: [Read(modulo(code, p, n))],
    "zero": _zero,
    "constant": lambda code, p, n: [Read(_nearest(code, p, n))],
    "symmetric": _symmetric,
    "reflect": _reflect,
    "periodic": lambda code, p, n: [Read(modulo(code, p, n))],
    "smooth": _smooth,
    "antisymmetric": _antisymmetric,
    "antireflect": _antireflect,
}
# How many samples stand in for one position, where that is more than one.
TERMS = {"smooth": 2, "antireflect": 3}
