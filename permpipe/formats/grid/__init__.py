"""From rows of cells to a table or matrix: finding its header, its numbers and its ids."""
