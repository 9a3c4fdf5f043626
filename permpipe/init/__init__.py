"""`permpipe init`: the example, or a first config for a user's own file."""
