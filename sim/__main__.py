"""`python -m sim` is the `crossbar-ecc` command."""

from sim.cli import main

if __name__ == "__main__":
    main()
