"""Image and video completion."""
