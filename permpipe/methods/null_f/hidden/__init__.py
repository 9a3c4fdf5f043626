"""`hidden_factors`: null-F beside factors that no column records. See docs/hidden-factors.md."""
