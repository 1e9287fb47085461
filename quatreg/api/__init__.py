"""The public functions. They alone take a caller's arrays, and answer in kind."""
