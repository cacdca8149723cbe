"""A table from one of R's files: .rds, .rda or .RData. Nothing in the file is run."""

import pandas as pd

from bayescr.errors import DataError
from bayescr.io.cells.column import Sheet
from bayescr.io.cells.r_packing import DAMAGED, START, first_bytes, unpacked


def is_r_file(raw: bytes) -> bool:
    """Whether a file was saved by R, whatever its name and its compression."""
    try:
        return START.match(first_bytes(raw)) is not None
    except DAMAGED:
        return False


def r_table(raw: bytes, name: str, sheet: Sheet, notes: list[str], prefer: str = "") -> pd.DataFrame:
    """The object that `sheet` names. The only table, or the only one whose name matches `prefer`, needs no `sheet`."""
    from bayescr.io.cells.r_choice import chosen_table  # noqa: PLC0415 (slow to import)
    from bayescr.io.cells.r_frames import r_frame  # noqa: PLC0415 (slow to import)
    from bayescr.io.cells.r_parser import parse  # noqa: PLC0415 (slow to import)
    from bayescr.io.cells.r_values import RValue  # noqa: PLC0415 (slow to import)

    parsed, is_workspace = parse(unpacked(raw, name), name)
    whole = RValue(parsed.object, parsed.extra.encoding)
    try:
        objects = dict(whole.pairs()) if is_workspace else {"": whole}
        label, table = chosen_table(objects, name, sheet, prefer, notes)
        return r_frame(table, label, notes, of_traps=prefer == "trap")
    except DataError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError) as error:
        raise DataError(f"{name} is damaged ({str(error)[:100]}). Save it again from R, or export it as CSV.") from None
