"""The command's entry point."""

import io
import os
import sys
from importlib.util import find_spec
from typing import Any


class _Output(io.FileIO):
    """Drops what cannot be written: a full log or a closed pipe must not end a run."""

    def write(self, content: Any) -> int:
        try:
            return super().write(content) or len(content)
        except OSError:
            return len(content)


def _guard_streams() -> None:
    # A closed stream's number would go to the next file that is opened, such as the lock.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
    for number, name in enumerate(("stdout", "stderr"), 1):
        if (stream := getattr(sys, name)) is getattr(sys, f"__{name}__"):
            buffer = io.BufferedWriter(_Output(number, "w", closefd=False))
            encoding = stream and stream.encoding
            setattr(sys, name, io.TextIOWrapper(buffer, encoding, line_buffering=True))


def main() -> None:
    if find_spec("fcntl") is None:
        sys.exit(
            "Error: the permpipe command needs Linux or macOS. On Windows, install it inside WSL "
            "(`wsl --install`)."
        )
    _guard_streams()
    try:
        from permpipe import cli
    except KeyboardInterrupt:  # the imports take long enough to be interrupted
        sys.exit("Interrupted.")
    try:
        cli.main()
    except MemoryError as error:
        detail = f" ({error!s:.200})" if str(error) else ""
        sys.exit(
            f"Error: the data need more memory than there is{detail}. Give the command more, or "
            "use fewer features or samples."
        )


if __name__ == "__main__":
    main()
