"""The time of calls so small that nearly all of it is Python's. It is the least of many rounds."""

from functools import partial
from timeit import timeit

import quatreg
from harness import duration, machine, print_table
from quatreg.testing import reference as ref

A, B = ref.gaussian(2, 2), ref.gaussian(2)
POSITIVE = ref.mul(ref.adj(A), A)
CALLS = dict.fromkeys(("pinv", "inv", "svd", "qr", "lu", "norm"), (A,))
CALLS |= {"eigh": (POSITIVE,), "cholesky": (POSITIVE,)}

if __name__ == "__main__":
    calls = {name: partial(getattr(quatreg, name), *given) for name, given in CALLS.items()}
    calls |= {"solve": partial(quatreg.solve, A, B), "matmul": partial(quatreg.matmul, A, A)}
    rounds = [{name: timeit(call, number=50) for name, call in calls.items()} for _ in range(200)]
    print(machine())
    rows = ([f"`{name}`", duration(min(each[name] for each in rounds) / 50)] for name in calls)
    print_table(["call, 2 x 2", "time"], rows)
