"""`python -m balclust`."""

from balclust.cli import main

if __name__ == "__main__":
    main()
