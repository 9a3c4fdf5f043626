"""Tests of several rows at once: combining functions, and enrichment."""
