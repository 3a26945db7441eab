"""python -m service is the same as the quaketensor command."""

from service.cli.main import main

if __name__ == "__main__":
    main()
