"""Says which ranks share a mesh, and which nodes each of them owns."""

from typing import NamedTuple

from petscflow.compiled.rows import GHOSTS


class Partition(NamedTuple):
    """A mesh on a number of ranks. The first ones get equal shares, and any others wait."""

    nodes: int
    ranks: int

    @property
    def busy(self) -> int:
        """The number of ranks with nodes. Each has enough for its neighbours' ghosts."""
        return min(self.ranks, self.nodes // GHOSTS)

    def owned(self, rank: int) -> range:
        share, rest = divmod(self.nodes, self.busy)
        start, stop = (min(i * share + min(i, rest), self.nodes) for i in (rank, rank + 1))
        return range(start, stop)

    def tree(self, rank: int) -> tuple[int | None, list[int]]:
        """Return a busy rank's parent and children in a binomial tree. A subtree has consecutive ranks."""
        children, distance = [], 1
        while rank % (2 * distance) == 0 and rank + distance < self.busy:
            children.append(rank + distance)
            distance *= 2
        parent = rank & (rank - 1)  # This clears the lowest bit that is set.
        return (parent if rank else None), children
