"""The kernels' building blocks: vectors in registers, and features in tiles."""
