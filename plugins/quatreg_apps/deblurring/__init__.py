"""Non-blind deblurring."""
