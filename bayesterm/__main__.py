"""`python -m bayesterm` is the `bayesterm` command."""

from bayesterm.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
