"""The driver: everything about solving that is not mathematics."""
