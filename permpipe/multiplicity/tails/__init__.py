"""P-values that are too small to count: by a saddlepoint where that is safe, else by sampling."""
