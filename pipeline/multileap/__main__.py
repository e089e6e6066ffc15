"""`python -m multileap` is the `multileap` command."""

from multileap.cli.main import main

if __name__ == "__main__":
    main()
