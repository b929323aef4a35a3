"""Transforms for `torchvision.transforms.v2` pipelines."""

from collections.abc import Sequence
from typing import Any

import PIL.Image
import torch
from torch import Tensor
from torchvision import tv_tensors
from torchvision.transforms import v2

from .. import _checks
from ..banks.parts.names import BankLike
from ..engine import Mode
from ..transforms import Subbands
from ._shared import PyramidLike, detail_counts, resolve_pyramid, widen
from .channels import PerChannel
from .resample import SubbandDown


class _ImageTransform(v2.Transform):  # type: ignore[misc]
    """Acts on images and videos; masks, boxes, key points and labels pass through."""

    _transformed_types = (
        tv_tensors.Image,
        tv_tensors.Video,
        PIL.Image.Image,
        v2.functional.is_pure_tensor,
    )

    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        if isinstance(inpt, tv_tensors.TVTensor):
            return tv_tensors.wrap(self.transform(inpt.as_subclass(Tensor), params), like=inpt)
        return self._transform_plain(inpt, params)

    def _transform_plain(self, image: Tensor | PIL.Image.Image, params: dict[str, Any]) -> Any:
        raise NotImplementedError


class ToSubbands(_ImageTransform):
    """Apply `SubbandDown` to float images and videos: `(..., C, H, W)` to `(..., C·M, h, w)`.

    Masks and boxes pass through, so they still refer to the full-size image. Put it last.

    >>> from torchvision import tv_tensors
    >>> image = tv_tensors.Image(torch.rand(3, 8, 8))
    >>> image, mask = tsb.nn.ToSubbands("haar")(image, tv_tensors.Mask(torch.ones(8, 8)))
    >>> image.shape, mask.shape
    (torch.Size([12, 4, 4]), torch.Size([8, 8]))
    """

    def __init__(self, bank: BankLike | PerChannel, *, mode: Mode = "periodization") -> None:
        super().__init__()
        self.down = SubbandDown(bank, mode=mode, ndim=2)

    def _transform_plain(self, image: Tensor | PIL.Image.Image, params: dict[str, Any]) -> Any:
        if not isinstance(image, Tensor) or not (image.is_floating_point() or image.is_complex()):
            raise TypeError(
                f"ToSubbands needs a float tensor, got {getattr(image, 'dtype', 'a PIL image')}; "
                "put v2.ToImage() and v2.ToDtype(torch.float32, scale=True) before it"
            )
        return self.down(image)


class RandomSubbandGain(_ImageTransform):
    """Augment images and videos by giving each detail band a random gain.

    That blurs some scales and directions and sharpens others. Nothing moves, so masks and boxes
    pass through and stay right. All images and channels of one call get the same gains. PIL and
    integer images are rounded and clipped; float images are not.

    Args:
        bank: A bank, its name, a list with one for each level, or a whole 2-D `Pyramid` or
            `Undecimated`.
        gain: The range from which gains are drawn uniformly.

    >>> augment = tsb.nn.RandomSubbandGain("bior4.4", levels=2, mode="mirror")
    >>> augment(torch.zeros(3, 9, 9, dtype=torch.uint8)).dtype
    torch.uint8
    """

    def __init__(
        self,
        bank: PyramidLike,
        levels: int | None = None,
        *,
        gain: Sequence[float] = (0.5, 1.5),
        mode: Mode | None = None,
    ) -> None:
        super().__init__()
        self.pyramid = resolve_pyramid(bank, levels, mode, 2)
        if not isinstance(gain, Sequence) or len(gain) != 2:
            raise ValueError(f"gain must be a pair (least, greatest), got {gain!r}")
        least = _checks.number("gain[0]", gain[0], 0, closed=True)
        self.gain = (least, _checks.number("gain[1]", gain[1], least, closed=True))

    def make_params(self, flat_inputs: list[Any]) -> dict[str, Any]:
        """Draw the gain of each detail band, finest level first."""
        return {"gains": torch.empty(sum(detail_counts(self.pyramid))).uniform_(*self.gain)}

    def _transform_plain(self, image: Tensor | PIL.Image.Image, params: dict[str, Any]) -> Any:
        if isinstance(image, PIL.Image.Image):
            if image.mode in ("P", "PA", "1"):
                raise ValueError(
                    f'a PIL image of mode {image.mode!r} holds no intensities; use .convert("RGB")'
                )
            pixels = self._transform_plain(v2.functional.pil_to_tensor(image), params)
            return v2.functional.to_pil_image(pixels, image.mode)
        is_float = image.is_floating_point() or image.is_complex()
        c: Subbands = self.pyramid(widen(image) if is_float else image.float())
        gains = params["gains"].to(image.device).view(-1, 1, 1).split(detail_counts(self.pyramid))
        c.details = [bands * gain for bands, gain in zip(c.details, gains, strict=True)]
        result = self.pyramid.inverse(c)
        if not is_float:
            limits = torch.iinfo(image.dtype)
            result = result.round().double().clamp(limits.min, limits.max)
        return result.to(image.dtype)
