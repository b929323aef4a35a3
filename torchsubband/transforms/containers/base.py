"""`Container`: what lets coefficients go wherever PyTorch takes a structure of tensors.

No one protocol serves all. The compiler, the exporter and `torch.func` walk pytrees; FSDP, DDP and
Lightning's casts walk dataclasses; pinning and batch transfer call methods; collation has a table.
"""

import dataclasses
import functools
import json
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, TypeVar

import torch
from torch import Tensor

from ... import _checks
from ..._moved import allow_loading
from ..._tracing import collate, default_collate_fn_map, pytree


class Container:
    """Tensors, and a `_layout` that holds what they remember of their analysis.

    A subclass annotates its attributes, each a tensor or a list of tensors, then `_layout`, and is
    decorated with `container`. The layout counts axes from the end, so that a batch axis can be
    added in front.
    """

    _layout: Any
    _tensor_fields: ClassVar[tuple[str, ...]]

    def to(self, *args: Any, **kwargs: Any) -> Self:
        """Move or cast every band, with the arguments of `Tensor.to`.

        Given a real dtype, complex bands stay complex, at that precision or at least complex64.

        >>> c = tsb.Pyramid("haar", levels=1, ndim=1)(torch.rand(8))
        >>> c.to("cpu", torch.float64).low.dtype
        torch.float64
        """
        if args and isinstance(args[0], Tensor):
            args = (args[0].device, args[0].dtype, *args[1:])

        def convert(band: Tensor) -> Tensor:
            options = {name: _keep_complex(value, band) for name, value in kwargs.items()}
            converted: Tensor = band.to(*[_keep_complex(value, band) for value in args], **options)
            return converted

        return self._each(convert)

    def detach(self) -> Self:
        """Return the same coefficients, cut off from the autograd graph."""
        return self._each(lambda band: band.detach())

    def clone(self) -> Self:
        """Return a copy that shares no memory with these coefficients. Gradients flow through."""
        return self._each(lambda band: band.clone())

    def pin_memory(self) -> Self:
        """Return a copy in page-locked memory, as `DataLoader(pin_memory=True)` asks for."""
        return self._each(lambda band: band.pin_memory())

    def _narrow_device(self) -> torch.device | None:
        """Return the bands' device, if it is one that lacks float64."""
        fields = [getattr(self, name) for name in self._tensor_fields]
        bands = [b for f in fields for b in (f if isinstance(f, (list, tuple)) else [f])]
        narrow = [band.device for band in bands if _checks.lacks_float64(band)]
        return narrow[0] if narrow else None

    @classmethod
    def _assemble(cls, fields: Sequence[Any], layout: Any) -> Self:
        """Build one without the constructor's checks, since a pytree's leaves can be anything."""
        c = object.__new__(cls)
        for name, value in zip(cls._tensor_fields, fields, strict=True):
            setattr(c, name, value)
        c._layout = layout
        return c

    def _context(self) -> tuple[Any, ...]:
        """Return the layout as the context of a pytree."""
        return tuple(self._layout)

    def _each(self, fn: Callable[..., Tensor], *others: Self) -> Self:
        """Apply `fn` to each tensor, along with its match in `others`."""
        fields: list[Any] = []
        for name in self._tensor_fields:
            values = [getattr(c, name) for c in (self, *others)]
            if isinstance(values[0], (list, tuple)):
                fields.append([unless_absent(fn, bands) for bands in zip(*values, strict=True)])
            else:
                fields.append(unless_absent(fn, values))
        return self._assemble(fields, self._layout)


def unless_absent(fn: Callable[..., Tensor], bands: Sequence[Any]) -> Any:
    """Apply `fn` to matching bands. One that is None in every container stays None."""
    return None if all([band is None for band in bands]) else fn(*bands)


Kind = TypeVar("Kind", bound=type[Container])


def container(layout: type) -> Callable[[Kind], Kind]:
    """Make a `Container` known to PyTorch. `layout` is the named tuple in its `_layout`."""

    def register(kind: Kind) -> Kind:
        dataclasses.dataclass(kind, init=False, repr=False, eq=False, match_args=False)
        names = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
        kind._tensor_fields = tuple(name for name in names if name != "_layout")
        if "__init__" in vars(kind):
            kind.__init__ = _replaceable(kind.__init__)  # type: ignore[method-assign]
        _register_pytree(kind, layout)
        default_collate_fn_map[kind] = _collate
        allow_loading(kind, layout)
        return kind

    return register


def _replaceable(init: Callable[..., None]) -> Any:
    """Let `dataclasses.replace` pass the fields by name, and keep the public signature.

    There is no such way in for `DataParallel`'s gather, which would lose the layout.
    """

    @functools.wraps(init)
    def construct(self: Container, *args: Any, **kwargs: Any) -> None:
        if "_layout" not in kwargs:
            init(self, *args, **kwargs)
            return
        names = (*self._tensor_fields, "_layout")
        if args or len(kwargs) != len(names):
            raise TypeError(f"only {' and '.join(self._tensor_fields)} can be replaced")
        for name in names:
            setattr(self, name, kwargs[name])

    return construct


def _register_pytree(kind: type[Container], layout: type) -> None:
    names = kind._tensor_fields
    pytree.register_pytree_node(
        kind,
        lambda c: ([getattr(c, name) for name in names], c._context()),
        lambda children, context: kind._assemble(list(children), layout(*context)),
        serialized_type_name=f"torchsubband.{kind.__name__}",
        to_dumpable_context=json.dumps,
        from_dumpable_context=lambda text: _tuples(json.loads(text)),
        flatten_with_keys_fn=lambda c: (
            [(pytree.GetAttrKey(name), getattr(c, name)) for name in names],
            c._context(),
        ),
    )


def _collate(batch: Sequence[Container], *, collate_fn_map: Any = None) -> Container:
    """Stack samples along a new first axis."""
    first = batch[0]
    name = type(first).__name__
    for other in batch[1:]:
        if type(other) is not type(first):
            raise TypeError(f"cannot put {name} and {type(other).__name__} into one batch")
        # Signals of two sizes can have bands of one size, which would stack without complaint.
        for option, *pair in zip(first._layout._fields, first._layout, other._layout, strict=True):
            if pair[0] != pair[1]:
                raise ValueError(
                    f"cannot put {name} with {option}={pair[0]!r:.80} and {option}={pair[1]!r:.80} "
                    "into one batch; give the samples one size and one transform"
                )
    return first._each(lambda *bands: collate(bands, collate_fn_map=collate_fn_map), *batch[1:])


def _keep_complex(option: Any, band: Tensor) -> Any:
    if isinstance(option, torch.dtype) and option.is_floating_point and band.is_complex():
        return torch.complex128 if option == torch.float64 else torch.complex64
    return option


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
