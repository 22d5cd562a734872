"""enso_nlim beside its peers: pip install ".[bench]" && python benchmarks/run.py

regions.py and calibration.py are slow and have no peer to install, so they run apart.
"""

import os
import platform
from importlib.metadata import version

import accuracy
import scaling
import skill
import speed

PACKAGES = "enso-nlim XRO pythonCRO linear-inverse-model pysindy numpy numba xarray"

if __name__ == "__main__":
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES.split()))
    for benchmark in (speed, accuracy, scaling, skill):
        benchmark.main()
