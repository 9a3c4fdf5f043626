"""Quality across batches: measures of each, their limits, and samples that came twice."""
