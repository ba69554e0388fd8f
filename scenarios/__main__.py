"""`python -m scenarios` is the `pacelab` command."""

from scenarios.cli import main

if __name__ == "__main__":
    main()
