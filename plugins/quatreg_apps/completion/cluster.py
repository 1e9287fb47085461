"""The Dask client behind ``--scheduler`` and ``--workers``."""

from collections.abc import Iterator
from contextlib import contextmanager

from quatreg import InputError
from quatreg.checks import require


@contextmanager
def dask_client(scheduler: str | None, workers: int | None) -> Iterator[None]:
    """Make a client active inside the block, if either is given."""
    if scheduler and workers:
        raise InputError("Give --scheduler or --workers, not both.")
    if scheduler:
        try:
            client = require("distributed", "dask").Client(scheduler, timeout=10)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from error
        with client:
            yield
    elif workers:
        distributed = require("distributed", "dask")
        # These settings keep every socket on the loopback interface.
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
        )
        with cluster, distributed.Client(cluster):
            yield
    else:
        yield
