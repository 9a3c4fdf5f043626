"""Print the conda environment that holds the pins on standard input."""

import sys

HEAD = """\
# Written by `make pins` from requirements.txt. It holds what a job needs, and no test tools.
name: permpipe
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
"""

if __name__ == "__main__":
    pins = sys.stdin.read().splitlines()
    print(HEAD + "\n".join(f'      - "{pin}"' for pin in pins))
