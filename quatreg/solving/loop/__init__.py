"""One loop over routes and one over steps, for every kind of problem."""
