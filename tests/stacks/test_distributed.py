"""FSDP and DDP on two processes give the weights of one. All cases share one launch."""

import datetime
import os
import socket
import subprocess
import sys
import traceback
from pathlib import Path

import pytest
import torch
from torch import distributed, nn
from torch.utils._pytree import tree_leaves

import torchsubband as tsb

STEPS = 5
TRANSFORMS = {
    "subbands": lambda: tsb.Pyramid(
        [tsb.OrthogonalBank(2, 2), tsb.load("db2", trainable=True, dtype=torch.float32)], ndim=2
    ),
    "packets": lambda: tsb.PacketTree([tsb.LinearPhaseBank(2, 1), "db2"], ndim=2),
    "channels": lambda: tsb.OrientedBank(tsb.LiftingBank(2, 2, 4), 1, ndim=2),
}


class Scale(nn.Module):
    """Takes a container, as well as returning one."""

    def __init__(self):
        super().__init__()
        self.gain = nn.Parameter(torch.ones(2, 1))

    def forward(self, c):
        return c.unpack(self.gain * c.pack())


def build(name):
    torch.manual_seed(0)
    return nn.Sequential(nn.Conv2d(1, 2, 3, padding=1), TRANSFORMS[name](), Scale())


def train(model, share=slice(None)):
    optimizer = torch.optim.SGD(model.parameters(), 0.1)
    batches = torch.randn(STEPS, 4, 1, 7, 8, generator=torch.Generator().manual_seed(1))
    for batch in batches:
        optimizer.zero_grad()
        bands = tree_leaves(model(batch[share]))
        sum((band - 0.5).abs().pow(1.5).mean() for band in bands).backward()
        optimizer.step()
    return model


def mine():
    return slice(distributed.get_rank(), None, 2)


def whole(model):
    state = model.state_dict()
    return {k: v.full_tensor() if hasattr(v, "full_tensor") else v for k, v in state.items()}


def shard(model, parts=False):
    from torch.distributed.fsdp import fully_shard

    mesh = distributed.device_mesh.init_device_mesh("cpu", (2,))
    for part in model if parts else ():
        fully_shard(part, mesh=mesh)
    return fully_shard(model, mesh=mesh)


def ddp(name, folder):
    model = nn.parallel.DistributedDataParallel(build(name))
    return train(model, mine()).module.state_dict()


def ddp_unused(name, folder):
    model = nn.parallel.DistributedDataParallel(build(name), find_unused_parameters=True)
    return train(model, mine()).module.state_dict()


def fsdp1(name, folder):
    from torch.distributed.fsdp import FullyShardedDataParallel

    model = FullyShardedDataParallel(build(name), device_id=torch.device("cpu"))
    with FullyShardedDataParallel.summon_full_params(train(model, mine())):
        return build(name).state_dict() | {k: v.data.clone() for k, v in model.named_parameters()}


def fsdp2(name, folder):
    return whole(train(shard(build(name)), mine()))


def fsdp2_from_meta(name, folder):
    """Shard each layer on meta, fill it, train, and pass through a distributed checkpoint."""
    from torch.distributed import checkpoint

    def empty():
        with torch.device("meta"):
            model = build(name)
        return shard(model, parts=True).to_empty(device="cpu")

    model = empty()
    for parameter in model.parameters():
        parameter.detach().fill_(9)
    model[1].reset_parameters()
    for key, parameter in model.named_parameters():
        if not key.startswith("1."):
            values = build(name).state_dict()[key].chunk(2)[distributed.get_rank()]
            parameter.detach().to_local().copy_(values)
    checkpoint.save(train(model, mine()).state_dict(), checkpoint_id=folder / name)
    model = empty()
    state = model.state_dict()
    checkpoint.load(state, checkpoint_id=folder / name)
    model.load_state_dict(state)
    return whole(model)


STACKS = {run.__name__: run for run in (ddp, ddp_unused, fsdp1, fsdp2, fsdp2_from_meta)}
# Without this, as in torch 2.6, FSDP 2 cannot run on a CPU at all.
if not hasattr(torch.cpu.Stream, "record_event"):
    del STACKS["fsdp2"], STACKS["fsdp2_from_meta"]


def work(rank, folder):
    store, wait = distributed.FileStore(str(folder / "store"), 2), datetime.timedelta(minutes=2)
    distributed.init_process_group("gloo", store=store, rank=rank, world_size=2, timeout=wait)
    results = {}
    for stack, run in STACKS.items():
        for name in TRANSFORMS:
            try:
                results[stack, name] = run(name, folder)
            except Exception:
                results[stack, name] = traceback.format_exc()
    torch.save(results, folder / f"{rank}.pt")
    distributed.barrier()
    distributed.destroy_process_group()


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("distributed")
    loopback = next(name for _, name in socket.if_nameindex() if name.startswith("lo"))
    env = os.environ | {"OMP_NUM_THREADS": "1", "GLOO_SOCKET_IFNAME": loopback}
    workers = [
        subprocess.Popen([sys.executable, __file__, str(rank), folder], env=env) for rank in (0, 1)
    ]
    try:
        assert [worker.wait(600) for worker in workers] == [0, 0]
    finally:
        for worker in workers:
            worker.kill()
    return [torch.load(folder / f"{rank}.pt") for rank in (0, 1)]


# One test, since each of pytest-xdist's workers would repeat the launch for its share of several.
def test_five_steps_give_the_weights_of_one_process(results):
    for name in TRANSFORMS:
        start, expected = build(name), train(build(name))
        for before, after in zip(start.parameters(), expected.parameters(), strict=True):
            assert not before.numel() or (before - after).abs().max() > 1e-4
        for stack in STACKS:
            for found in (each[stack, name] for each in results):
                assert not isinstance(found, str), f"{stack}, {name}: {found}"
                torch.testing.assert_close(
                    found, dict(expected.state_dict()), msg=f"{stack}, {name}: {{}}".format
                )


if __name__ == "__main__":
    work(int(sys.argv[1]), Path(sys.argv[2]))
