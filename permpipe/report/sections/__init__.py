"""One module a method: its part of the report."""
