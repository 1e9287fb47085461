"""Other inverses, each a reduction to the driver, so that any solver and backend serves it."""
