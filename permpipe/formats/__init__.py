"""Bytes to tables. `registry` lists the formats, and reads a file by the one that it has."""
