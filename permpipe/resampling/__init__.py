"""Rearrangement b from (seed, b): shuffles, sign flips, rotations, enumeration."""
