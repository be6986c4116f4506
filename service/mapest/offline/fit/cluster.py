"""Reaching a Dask cluster."""

from typing import Any

from mapest.errors import MapestError
from mapest.support.extras import require_extra


def connect(address: str) -> Any:
    """A client of the scheduler at this address. Use it in a `with` statement."""
    require_extra("dask", "distributed")
    from distributed import Client

    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise MapestError(f"cannot reach the Dask scheduler at {address}: {error}") from None
