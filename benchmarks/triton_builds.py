"""Compile the Triton kernels of the benchmark's cases for GPUs that need not be there."""

import argparse
import contextlib
import importlib
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import torch
from torch import Tensor

import torchsubband as tsb
from torchsubband.engine.backends import choice
from torchsubband.engine.backends.triton import checked, launch

from .cases import CASES, Case
from .timing import markdown

TARGETS = {"sm_80": ("cuda", 80, 32), "sm_90": ("cuda", 90, 32), "gfx942": ("hip", "gfx942", 64)}
_POINTERS = {
    torch.float32: "*fp32",
    torch.float16: "*fp16",
    torch.bfloat16: "*bf16",
    torch.int32: "*i32",
}


class Launch(NamedTuple):
    program: launch.Program
    arguments: launch.Arguments


class Build(NamedTuple):
    """The registers of one thread, and the bytes that it spills to memory."""

    registers: int
    spilled: int


@contextlib.contextmanager
def recording() -> Iterator[list[Launch]]:
    """Send tensors of any device to the Triton back end, and list its launches in their place."""
    launches: list[Launch] = []

    def record(program: launch.Program, _: int, arguments: launch.Arguments, *__: Any) -> None:
        launches.append(Launch(program, arguments))

    with (
        mock.patch.object(launch.Program, "run", record),
        mock.patch.object(checked, "BACKEND", checked.Checked()),
        mock.patch.object(checked, "_prove"),
        mock.patch.object(checked.Checked, "serves", return_value=True),
        # A dispatch mode that only counts must not send the call to the portable back end.
        mock.patch.object(choice, "is_eager", return_value=True),
        tsb.backend("triton"),
    ):
        yield launches


def signal(case: Case, dtype: torch.dtype = torch.float32) -> Tensor:
    x = torch.empty(case.shape, device="meta", dtype=dtype)
    return x.contiguous(memory_format=torch.channels_last) if case.channels_last else x


def kernels_of(pyramid: tsb.Pyramid, x: Tensor) -> list[Launch]:
    """Return a launch of each different kernel in a training step on `meta`."""
    with recording() as launches:
        pyramid.to("meta").inverse(pyramid(x.requires_grad_())).sum().backward()
    return list(
        {p.function(arguments).src: Launch(p, arguments) for p, arguments in launches}.values()
    )


def build(kernel: Launch, target: str) -> Build:
    """Compile a kernel as its launch would."""
    triton: Any = importlib.import_module("triton")
    program, arguments = kernel
    integer = "i64" if program.wide else "i32"
    signature = {
        name: _POINTERS[value.dtype] if isinstance(value, Tensor) else integer
        for name, value in arguments.items()
    }
    source = triton.compiler.ASTSource(
        program.function(arguments), signature | {"LANES": "constexpr"}, {"LANES": launch.LANES}
    )
    gpu = triton.backends.compiler.GPUTarget(*TARGETS[target])
    code = triton.compile(source, gpu, program.options(gpu.backend == "cuda")).asm
    if "cubin" not in code:
        patterns, text = (r"\.vgpr_count:\s*(\d+)", r"segment_fixed_size:\s*(\d+)"), code["amdgcn"]
        return Build(*[max(map(int, re.findall(pattern, text))) for pattern in patterns])
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "kernel.cubin").write_bytes(code["cubin"])
        tool = Path(triton.__file__).parent / "backends/nvidia/bin/cuobjdump"
        text = subprocess.check_output([tool, "--dump-resource-usage", path], text=True)
    found = {name: int(value) for name, value in re.findall(r"(REG|STACK|LOCAL):(\d+)", text)}
    return Build(found["REG"], found["STACK"] + found["LOCAL"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"some of {', '.join(CASES)}; by default all")
    parser.add_argument("--targets", nargs="+", choices=list(TARGETS), default=list(TARGETS))
    options, rows = parser.parse_args(), []
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown cases {sorted(unknown)}")
    for name in options.cases or CASES:
        kernels = kernels_of(CASES[name].pyramid(trainable=True), signal(CASES[name]))
        rows.append([name, str(len(kernels))])
        for target in options.targets:
            builds = [build(kernel, target) for kernel in kernels]
            rows[-1].append(" / ".join(str(max(column)) for column in zip(*builds, strict=True)))
        print(*rows[-1], sep="; ", flush=True)
    print(markdown(["Most registers / bytes spilled", "Kernels", *options.targets], rows))


if __name__ == "__main__":
    main()
