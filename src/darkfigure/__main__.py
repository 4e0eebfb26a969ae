"""``python -m darkfigure``, for machines whose scripts folder is not on the path."""

from darkfigure.cli import main

if __name__ == "__main__":
    main()
