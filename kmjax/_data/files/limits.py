"""The limits on how much is read. A `.npy` file is memory-mapped, and so free of them."""

from kmjax._errors import InputError

VALUES = 10**8  # the most values that are held in memory from one table: 800 MB
TEXT_BYTES = 2**31
EXPANDED_BYTES = 2**30  # the largest unpacked size of an archive or a pipe
SHEET_BYTES = 2**28  # the largest unpacked size of a workbook, which is parsed whole
SHEET_CELLS = 2 * 10**7
LINE_CHARACTERS = 2**25
COLUMNS = 20_000


def check(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(
            f"This is past the limit of {limit:,} {what}. Save the variables alone as a .npy file of shape "
            "(samples, variables), which is read piece by piece at any size."
        )
