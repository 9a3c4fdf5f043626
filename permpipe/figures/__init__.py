"""Figures as data, which the report's page and `.plot()` both draw."""
