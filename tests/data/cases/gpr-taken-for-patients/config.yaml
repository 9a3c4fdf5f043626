datasets:
  slide1: {table: slide1.gpr}
