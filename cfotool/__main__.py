"""`python -m cfotool` is the `cfotool` command."""

from cfotool.cli import main

if __name__ == "__main__":
    main()
