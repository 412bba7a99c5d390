"""``python -m daskcore`` is the command line."""

from daskcore.cli.main import main

if __name__ == "__main__":
    main()
