"""Time and memory, measured in the same way for us and for the peers."""

import multiprocessing
import resource
import sys
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import pandas as pd


def best(function, repeats=5, budget=10.0):
    """The shortest of some runs, in seconds, and the result. Slow functions run fewer times."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        began = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return min(times), result


def allocated(function):
    """The most megabytes that a call holds at once, beyond its inputs."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _with_peak(function, *args):
    result, peak = function(*args), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (1e6 if sys.platform == "darwin" else 1e3)


def in_fresh_process(function, *args):
    """The result, and the whole process's peak in megabytes."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *args).result()


def show(title, rows):
    table = pd.DataFrame(list(rows))
    print(
        f"\n== {title} ==\n{table.to_string(index=False, float_format='{:.4g}'.format, na_rep='')}"
    )
