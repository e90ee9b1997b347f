"""``python -m mse`` is the ``mse`` command."""

from mse.cli.main import main

if __name__ == "__main__":
    main()
