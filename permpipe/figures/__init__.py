"""The figures that both results and reports draw."""
