"""Figures that both results and reports draw."""
