"""The compiled loops of the permutation tests."""
