"""`python -m kmjax` is the `kmjax` command."""

from kmjax._cli import main

if __name__ == "__main__":
    main(prog_name="kmjax")
