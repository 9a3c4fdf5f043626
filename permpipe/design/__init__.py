"""From a sample sheet to terms, nuisance and blocks, and to the rearrangements that they allow."""
