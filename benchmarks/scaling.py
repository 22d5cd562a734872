"""Time and memory at ten times the size: python benchmarks/scaling.py"""

from functools import partial

from cases import PAPER, three_variables
from timing import allocated, best, show


def growth():
    model = PAPER.nlim.fit("colored-nlim")
    ensemble = model.simulate(43, members=500, seed=0)
    for work, size, task in (
        ("fit: samples", 10**6, lambda n: partial(three_variables(n).nlim.fit, "white-nlim")),
        ("simulate: years", 1000, lambda n: partial(model.simulate, n, members=100)),
        ("simulate: members", 100, lambda n: partial(model.simulate, 1000, members=n)),
        ("fit: batch size", 50, lambda n: partial(ensemble[:n].nlim.fit, "white-nlim")),
    ):
        (time, memory), (more_time, more_memory) = (
            (best(run := task(n))[0], allocated(run)) for n in (size, 10 * size)
        )
        row = {"work": work, "size": size, "s": time, "MB": memory}
        yield row | {"time at 10 ×": more_time / time, "memory at 10 ×": more_memory / memory}


def main():
    show("Growth", growth())


if __name__ == "__main__":
    main()
