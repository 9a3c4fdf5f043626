"""The command's entry point."""

import sys


def main() -> None:
    try:
        from permpipe import cli
    except KeyboardInterrupt:  # the imports take long enough to be interrupted
        sys.exit("Interrupted.")
    cli.main()


if __name__ == "__main__":
    main()
