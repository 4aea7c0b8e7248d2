"""The option --related, from the command, the config file or Python. `--help` imports it: keep it light."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from typer import Option

from tickratio.engine.arguments import check_type
from tickratio.engine.groups import Group, checked_groups

# A text has commas between the names of one group.
NameLists = list[str] | str | Sequence[Sequence[str]] | None

Related = Annotated[
    NameLists,
    Option(
        metavar="A,B",
        help="Books of one share on several venues, whose quotes inform each other's forecasts. Repeatable. "
        "Default: the stored fits' groups, or none.",
    ),
]


def groups_in(related: NameLists) -> tuple[Group, ...] | None:
    """Read what --related was given, if anything. A list of single names is one group."""
    if related is None:
        return None
    items: list[Any] = [related] if isinstance(related, str) else list(related)
    for item in items:
        check_type("related", item, (str, list, tuple, set), 'a text such as "A,B", or a list of such groups')
    lists = (item.split(",") if isinstance(item, str) else map(str, item) for item in items)
    groups = [tuple(name.strip() for name in names if name.strip()) for names in lists]
    if all(len(group) <= 1 for group in groups):
        names = [name for group in groups for name in group]
        groups = [] if [name.lower() for name in names] in ([], ["none"]) else [tuple(names)]
    return checked_groups(groups)


def group_fields(
    related: NameLists, venues: Sequence[str], usual: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Return the fields of `Settings` that decide the groups."""
    named = groups_in(related)
    if named == ():
        return {"related": (), "venues": ()}
    usual = usual or {}
    return {
        "related": named or checked_groups(usual.get("related", ())),
        "venues": tuple(venues or usual.get("venues", ())),
    }


def absent_groups(related: NameLists, symbols: Sequence[str]) -> list[str]:
    """Return a warning if --related names no book of the input. A group's lone book has its own."""
    named = [name for group in groups_in(related) or () for name in group]
    if not named or not set(named).isdisjoint(symbols):
        return []
    return [f"--related names none of the books in the input ({', '.join(symbols[:10])}): check its symbols"]
