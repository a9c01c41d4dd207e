"""``python -m qlib`` is the ``qlib`` command."""

from qlib.workbook.cli import main

if __name__ == "__main__":
    main()
