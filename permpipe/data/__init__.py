"""A dataset: matching sheet and matrix, scale, normalisation, RMA and quality."""
