"""The kinds of problem, each with its check."""
