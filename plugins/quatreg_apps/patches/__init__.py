"""Groups of similar patches, which completion and deblurring share."""
