"""The statistical methods. They know no path."""
