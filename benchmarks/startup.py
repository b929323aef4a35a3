"""Time the commands' help, version and usage errors. The target is 0.5 s for the first two.

python -m benchmarks.startup
"""

import os
import subprocess
import sys
import time

COMMANDS = {
    "torchsubband": ("command", "--help", "--version", "denoise --help", "denoise a b c"),
    "torchsubband-train": ("train", "--help", "--version", "fit --help", "fit --confg photo"),
}


def seconds(module: str, arguments: str) -> tuple[float, float]:
    """Return the least elapsed and CPU time of three runs, as an installed script makes them."""
    script = f"import sys; from torchsubband_launcher.{module} import main; sys.exit(main())"
    times = []
    for _ in range(3):
        start, used = time.perf_counter(), sum(os.times()[2:4])
        subprocess.run([sys.executable, "-c", script, *arguments.split()], capture_output=True)
        times.append((time.perf_counter() - start, sum(os.times()[2:4]) - used))
    return min(elapsed for elapsed, _ in times), min(cpu for _, cpu in times)


if __name__ == "__main__":
    for program, (module, *lines) in COMMANDS.items():
        for line in lines:
            elapsed, cpu = seconds(module, line)
            print(f"{elapsed:.2f} s ({cpu:.2f} s of CPU)  {program} {line}")
