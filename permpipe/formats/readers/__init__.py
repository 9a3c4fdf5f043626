"""A module for each format in `registry.FORMATS`, and their helpers."""
