"""Adjustment and combination of p-values."""
