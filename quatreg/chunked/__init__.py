"""Dask arrays. This is imported only when one is passed."""

from quatreg.chunked.solve import chunked_lstsq, chunked_pinv

__all__ = ["chunked_lstsq", "chunked_pinv"]
