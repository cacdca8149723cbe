"""Signs that a tag is not one animal: placeholders, rounded numbers, other spellings and several tags in a cell."""

import re

import numpy as np
import pandas as pd

from bayescr.errors import listing
from bayescr.io.cells.column import Column
from bayescr.io.columns.table import Table
from bayescr.io.columns.values import is_missing
from bayescr.io.options import Options, codes_in
from bayescr.io.roles.tags import TagRoles
from bayescr.io.sheets.tags import without_padding

_PLACEHOLDER = re.compile(
    r"""0+(\.0+)? | -\d+ | 9{2,} | x+ | [^\w\n]+ | u | n[tmdr] | um | nil | new | lost | missing | blank | empty
        | (unk|unid|unread|unmark|untag|illegible|escape).*
        | (no|not|non)[\W_]?(id|tag|mark|ring|band|pit|read|chip).*""",
    re.I | re.X,
)
_WORDS = re.compile(r"[^\d\n]+|.*[^\w\n]x+|.*[a-z]{3} [a-z]{3}.*", re.I)  # such as escaped, 8/XXX, or 8 blood sample
_ROUNDED = re.compile(r"\d([.,]\d+)?e\+\d+|\d{7,}0{5}|\d{15}0+", re.I)  # a spreadsheet keeps 15 digits at most
_BETWEEN_TAGS = r"[ _]?[&+;,|/][ _]?|[ _]and[ _]"


def _matching(pattern: re.Pattern[str], column: Column) -> set[str]:
    """The texts that a pattern matches whole. One search of them all is far quicker than one of each."""
    each_line = re.compile(f"^(?:{pattern.pattern})$", pattern.flags | re.M)
    return {match[0] for match in each_line.finditer("\n".join(column.texts))}


def _is_in_the_numbering(tag: str, n_rows: dict[str, int], most_rows: int) -> bool:
    """Whether a tag such as 0 or 99 follows on from the others, and is caught about as often as they are."""
    if not tag.isdecimal():
        return False
    neighbour = str(int(tag) - 1 if int(tag) else 1).zfill(len(tag))
    return neighbour in n_rows and n_rows[tag] <= (2 * most_rows if int(tag) else 1)


def _placeholders(column: Column) -> list[str]:
    """Tags such as 0, 999 and UNK; and a few words among tags that have digits."""
    suspects = _matching(_PLACEHOLDER, column)
    words = _matching(_WORDS, column)
    if len(words) <= len(column.texts) / 4:
        suspects |= words
    else:  # the animals have names or letters
        suspects -= {word for word in words if len(word) < 3 and word.isalpha()}
    if not suspects:
        return []
    n_rows = dict(zip(column.texts, np.bincount(column.codes).tolist()))
    most_rows = max((n for tag, n in n_rows.items() if tag not in suspects), default=0)
    return sorted(tag for tag in suspects if not is_missing(tag) and not _is_in_the_numbering(tag, n_rows, most_rows))


def _misfits(column: Column) -> list[str]:
    """The few tags that are far shorter or longer than all the others, where those have one length."""
    lengths = np.fromiter(map(len, column.texts), int)
    usual = np.bincount(lengths).argmax()
    misfits = column.texts[np.abs(lengths - usual) > usual / 3]
    if usual < 6 or np.mean(lengths == usual) < 0.95 or len(misfits) > 5:
        return []
    return sorted(text for text in misfits if not is_missing(text))


def _doubt_several(table: Table, name: str) -> None:
    """Note cells in which two tags that also occur alone are joined."""
    column = table.columns[name]
    suspects = {text for text in column.texts if not text.isalnum() and re.search(_BETWEEN_TAGS, text)}
    if not suspects or len(suspects) > len(column.texts) / 2:
        return
    alone = set(column.texts)
    joined = sorted(text for text in suspects if alone.intersection(re.split(_BETWEEN_TAGS, text)))
    if joined:
        separator = re.findall(_BETWEEN_TAGS, joined[0])[0]
        fix = f"For several, give tag_separator={separator!r}."
        note = f"{name} is {listing(map(repr, joined))}, which was read as one animal. {fix}"
        table.doubt("identity", note, column.where(set(joined).__contains__))


def _doubt_lost_tags(table: Table, roles: TagRoles) -> None:
    """Note a tag that comes with different other tags, where each tag all but identifies its animal."""
    both = Column.joined([table.columns[name] for name in roles.marks], " ")
    if any(len(table.columns[name].texts) < 0.7 * len(both.texts) for name in roles.marks):
        return
    shared = np.zeros(len(table.lines), bool)
    for name in roles.marks:
        column = table.columns[name]
        n_identities = pd.Series(both.codes).groupby(column.codes).transform("nunique").to_numpy()
        shared |= (n_identities > 1) & ~column.where(is_missing)
    if shared.any():
        note = f"rows that share only one of {listing(roles.marks)} are different animals. If not, give any_tag=True."
        table.doubt("identity", note, shared)


def _doubt_spellings(table: Table, name: str) -> None:
    """Tags such as 007 and 7 are different animals, but a spreadsheet makes one from the other."""
    column = table.columns[name]
    bare = without_padding(column.texts)
    if bare == column.texts.tolist():
        return
    twins = pd.Series(bare).duplicated(keep=False).to_numpy()
    if twins.any():
        table.doubt(
            "tag spelling",
            f"in {name}, {listing(map(repr, column.texts[twins]))} differ only in zeros or spaces, and were read as "
            "different animals. If they are not, give tag_zeros='ignore'.",
            twins[column.codes],
        )


def doubt_marks(table: Table, roles: TagRoles, options: Options) -> None:
    """Note marks that several animals may share, or that may be two spellings of one."""
    name = max(roles.marks, key=lambda mark: len(table.columns[mark].texts))
    if options.tag_zeros is None:
        _doubt_spellings(table, name)
    if options.tag_separator is None:
        _doubt_several(table, name)
    if len(roles.marks) > 1 and not options.any_tag:
        _doubt_lost_tags(table, roles)
    doubt_placeholders(table, name, options)


def doubt_placeholders(table: Table, name: str, options: Options) -> None:
    """Note tags that stand for no tag, or that a spreadsheet rounded. no_tag=[] says that there are none."""
    column = table.columns[name]
    if options.no_tag is not None and not codes_in(options.no_tag):
        return
    rounded = sorted(_matching(_ROUNDED, column))
    listed = {tag.casefold() for tag in codes_in(options.no_tag)}  # which any_tag= leaves beside real tags
    odd = [tag for tag in dict.fromkeys(_placeholders(column) + _misfits(column)) if tag not in rounded]
    findings = [
        (
            "placeholder",
            [tag for tag in odd if tag.casefold() not in listed],
            "If that stands for an animal with no tag",
        ),
        ("rounded tag", rounded, "If a spreadsheet rounded it, several tags may now be one. To leave them out"),
    ]
    for kind, tags, cause in findings:
        if tags:
            table.doubt(
                kind,
                f"{name} is {listing(map(repr, tags))}, and each such value was read as one animal. {cause}, give "
                f"no_tag={[*codes_in(options.no_tag), *tags[:30]]} and untagged='drop'.",
                column.where(set(tags).__contains__),
            )
