"""Sign-flipped scores: of generalised linear models, and of mixed ones."""
