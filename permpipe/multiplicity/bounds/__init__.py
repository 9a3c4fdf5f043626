"""Calibrating bounds on the true discoveries of any list (Blanchard, Neuvial and Roquain 2020)."""
