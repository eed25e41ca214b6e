"""What every reader returns, and how one of a file's outlines is chosen."""

from collections.abc import Sequence
from dataclasses import dataclass

from petscflow.arrays import Array
from petscflow.errors import InputError, counted

MAX_POINTS = 10_000_000
MAX_CURVES = 100_000
_LISTED = 12


@dataclass(frozen=True)
class Outline:
    """One of the curves in a file."""

    points: Array
    names: tuple[str, ...] = ()  # what `curve.pick` may call it, the best first
    place: str = ""  # where it is in the file, to help the user tell it from the others
    lines: Array | None = None  # the line number of each point, for a text file
    notes: tuple[str, ...] = ()  # what was skipped or joined
    doubts: tuple[str, ...] = ()
    pixels: tuple[int, ...] = ()  # the rows and the columns of the image that it was traced in

    @property
    def called(self) -> str:
        return ", ".join(filter(None, [*(repr(name[:40]) for name in self.names), self.place]))


def choose(outlines: Sequence[Outline], pick: int | str | None) -> int:
    """Return the index of the outline that `pick` names. A name wins over an index spelled the same way."""
    count = len(outlines)
    if count == 0:
        raise InputError("found no curve")
    if pick is None:
        if count == 1:
            return 0
        first, second = outlines[0].lines, outlines[1].lines
        in_turn = first is not None and second is not None and bool(first[-1] < second[0])
        join = "; or set curve.join = true if they are one" * in_turn
        raise InputError(f"holds {count:,} curves; set curve.pick to one of {_listing(outlines)}{join}")
    if isinstance(pick, str):
        named = (
            [i for i, outline in enumerate(outlines) if pick in outline.names[:1]]
            or [i for i, outline in enumerate(outlines) if pick in outline.names]
            or [
                i for i, outline in enumerate(outlines) if pick.casefold() in map(str.casefold, outline.names)
            ]
        )
        if len(named) > 1:
            raise InputError(
                f"curve.pick = {pick!r} fits {len(named)} curves; use an index: {_listing(outlines, named)}"
            )
        if named:
            return named[0]
    index = as_index(pick)
    if index is None or not -count <= index < count:
        sweep = '; "all" belongs in the [sweep] table of an ensemble' * (pick == "all")
        raise InputError(f"curve.pick = {pick!r} is none of its curves: {_listing(outlines)}{sweep}")
    return index


def as_index(choice: int | str) -> int | None:
    try:
        return int(choice)
    except ValueError:
        return None


def check_count(curves: int) -> None:
    if curves > MAX_CURVES:
        raise InputError(f"holds over {MAX_CURVES:,} curves, which is the limit; split it")


def _listing(outlines: Sequence[Outline], indices: Sequence[int] | None = None) -> str:
    indices = indices or range(len(outlines))
    entries = []
    for index in indices[:_LISTED]:
        facts = [outlines[index].called, counted(len(outlines[index].points), "point")]
        entries.append(f"{index} ({', '.join(filter(None, facts))})")
    return ", ".join(entries) + (f" and {len(indices) - _LISTED:,} more" if len(indices) > _LISTED else "")
