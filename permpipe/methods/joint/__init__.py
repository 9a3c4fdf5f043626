"""What the methods share whose rows have a joint null distribution: its keys, and its uses."""
