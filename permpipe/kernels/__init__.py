"""numba only: arrays in, counts out."""
