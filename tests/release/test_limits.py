import json
import subprocess
import sys

import pytest

REQUESTS = [
    "tsb.Lattice(10**9)",
    "tsb.Lattice([2] * 1000)",
    "tsb.Lattice([[10**18, 1], [1, 10**18]])",
    "tsb.Lattice(2).sites(8, level=10**9)",
    "tsb.OrthogonalBank(2, stages=10**9)",
    "tsb.OrthogonalBank(60000)",
    "tsb.OrthogonalBank((16, 16), stages=200)",
    "tsb.OrthogonalBank([[10**9 + 1, 10**9], [10**9 - 1, 10**9 - 2]])",
    "tsb.OrthogonalBank(60000, linear_phase=True)",
    "tsb.OrthogonalBank.from_filter(torch.zeros(10**6))",
    "tsb.LinearPhaseBank(2, stages=10**9)",
    "tsb.LinearPhaseBank(60000)",
    "tsb.LiftingBank(2, steps=10**9)",
    "tsb.LiftingBank('fco', size=10**4)",
    "tsb.load('db2', ndim=10**9)",
    "tsb.load('db20', ndim=8).analysis_filters()",
    "tsb.SeparableBank(*[tsb.OrthogonalBank(64, 0)] * 3)",
    "tsb.Filters([[1.0, 1.0]], origin=10**12)",
    "tsb.Filters(torch.ones(1, 99, 99), (0, 0)).upsample((250, 250))",
    "tsb.Pyramid('haar', 10**9, ndim=1)",
    "tsb.Pyramid(tsb.OrthogonalBank([[2, 1], [-1, 2]]), 12)(torch.zeros(8, 8))",
    "tsb.Pyramid(tsb.OrthogonalBank('quincunx'), 64)(torch.zeros(8, 8))",
    "tsb.PacketTree('haar', 40, ndim=2)(torch.zeros(8, 8))",
    "tsb.Undecimated('haar', 10**9, ndim=1)",
    "tsb.OrientedBank('haar', 40)(torch.zeros(8, 8))",
    "tsb.metrics.coding_gain(tsb.load('db4', 2), levels=40)",
    "tsb.metrics.scaling_function(tsb.load('db4', 2), iterations=40)",
    "tsb.design.enumerate_lattices(10**6, 6)",
    "tsb.design.orthogonalize(tsb.load('haar', 2).analysis_filters(), (2, 2), (10**6, 10**6))",
    "tsb.save(tsb.load('haar'), 'big', card={'text': 'a' * 10**7})",
]

SCRIPT = """
import json, pathlib, re, resource, sys, torch, torchsubband as tsb
tsb.design, tsb.metrics, tsb.load("haar")
used = 1024 * int(re.search(r"VmSize:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
outcomes = {}
for request in json.loads(sys.argv[1]):
    try:
        outcomes[request] = "accepted: " + type(eval(request)).__name__
    except Exception as error:
        outcomes[request] = f"{type(error).__name__}: {error}"
print(json.dumps(outcomes))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory through /proc")
def test_huge_requests_are_refused_under_a_memory_cap(tmp_path):
    command = [sys.executable, "-c", SCRIPT, json.dumps(REQUESTS)]
    outcomes = json.loads(subprocess.check_output(command, cwd=tmp_path, timeout=300))
    assert {k: v for k, v in outcomes.items() if not v.startswith("ValueError")} == {}
    assert len(outcomes) == len(REQUESTS) and not list(tmp_path.iterdir())
