import runpy
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def signatures():
    api = runpy.run_path(HERE.parents[1] / "docs" / "build_api.py")
    names = (entry for package in api["PACKAGES"] for entry in api["public_names"](package))
    return [name + api["signature"](value) for name, value in names]


def test_names_and_signatures_are_as_promised():
    """A line may gain keyword options, and lines may be added. Anything else breaks users."""
    assert signatures() == (HERE / "public_names.txt").read_text(encoding="utf-8").splitlines()


def test_the_import_loads_nothing_heavy():
    heavy = {"pytorch_lightning", "torchvision", "matplotlib", "numba", "scipy", "torch._dynamo"}
    script = "import sys, torchsubband; print(*sys.modules)"
    assert not heavy & set(
        subprocess.check_output([sys.executable, "-c", script], text=True).split()
    )


if __name__ == "__main__":
    (HERE / "public_names.txt").write_text("\n".join(signatures()) + "\n", encoding="utf-8")
