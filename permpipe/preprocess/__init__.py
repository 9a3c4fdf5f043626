"""Log scale, normalisation, RMA and quality measures."""
