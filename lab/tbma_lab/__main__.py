"""`python -m tbma_lab` is the `tbma` command."""

from tbma_lab._cli import main

if __name__ == "__main__":
    main()
