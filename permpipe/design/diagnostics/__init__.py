"""Signs, in the sheet or in the values, that a test does not fit its study."""
