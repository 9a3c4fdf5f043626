"""What every method runs on: the Problem contract, rearrangements, tallying, p-values, pooling."""
