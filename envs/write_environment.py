"""Print the conda environment that holds the pins of requirements.txt."""

from pathlib import Path

HEAD = """\
# Written by `make pins` from requirements.txt.
name: permpipe
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
"""

if __name__ == "__main__":
    pins = Path(__file__).with_name("requirements.txt").read_text().splitlines()
    print(HEAD + "\n".join(f'      - "{pin}"' for pin in pins))
