"""`scheme: signs`: null-F for any linear design. docs/null-f.md has the formulas."""
