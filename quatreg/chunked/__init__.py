"""`pinv` and `lstsq` of Dask arrays. Imported only when one is passed."""

from quatreg.chunked.solve import chunked_lstsq, chunked_pinv

__all__ = ["chunked_lstsq", "chunked_pinv"]
