"""The histories of tokens.

A token is one int64: its cost above the frame's best in the high half, and its latest backpointer in
the low half. Recombination is therefore `min`, which needs no branch.

A backpointer is (previous backpointer, label, frame, cost), made when a token passes a labelled null node.
Where states are traced, each frame adds one whose label is `FIRST_COLUMN` less its column of the scores.
For lattices there are also joins, (winner's backpointer, loser's backpointer, JOIN, cost difference), made
when two tokens with different histories meet.
Backpointers only ever point to earlier backpointers.
"""

import numpy as np

from fst_asr.runtime.jit import kernel, step
from fst_asr.search.arrays import NO_LOOP

EMPTY = np.iinfo(np.int64).max
BACKPOINTER_MASK = 0xFFFFFFFF
MAX_BEAM = 1 << 28
DEAD = NO_LOOP - MAX_BEAM  # a token this costly took a loop that does not exist

# Columns of `backpointers`. Backpointer 0 is the root of every history.
PREVIOUS, LABEL, FRAME, BACKPOINTER_COST = range(4)
LOSER, JOIN = LABEL, -1
FIRST_COLUMN = -(1 << 30)


@step
def write_backpointer(
    backpointers: np.ndarray, number: int, token: int, label: int, frame: int, cost: int
) -> int:
    """Returns the token, pointing to it."""
    row = np.uint32(number)
    backpointers[row, PREVIOUS], backpointers[row, LABEL] = token & BACKPOINTER_MASK, label
    backpointers[row, FRAME], backpointers[row, BACKPOINTER_COST] = frame, cost
    return (token & ~BACKPOINTER_MASK) | number


@step
def recombine(
    backpointers: np.ndarray, count: int, limit: int, token: int, other: int, lattice_beam: int
) -> tuple[int, int]:
    """The better token, with a join if the loser is close and has another history; and the count.

    Whether there is a join cannot be predicted, so it is always written and only sometimes counted.
    """
    winner, loser = min(token, other), max(token, other)
    if lattice_beam >= 0:
        difference = (loser >> 32) - (winner >> 32)
        joined = write_backpointer(
            backpointers, count, winner, loser & BACKPOINTER_MASK, JOIN, difference
        )
        differs = (winner ^ loser) & BACKPOINTER_MASK != 0
        counts = (difference <= lattice_beam) & differs & (count < limit)
        winner += (joined - winner) * counts
        count += counts
    return winner, count


@kernel
def collect_backpointers(
    backpointers: np.ndarray,
    tokens: np.ndarray,
    lattice_beam: int,
    scratch: np.ndarray,
    kept: np.ndarray,
) -> int:
    """Copy the backpointers that a token needs within the lattice beam, and return their count.

    They go to `kept`, which may be `backpointers` itself, and the tokens then point there.
    """
    detours = scratch  # per backpointer, the least extra cost of a path through it to a token
    for backpointer in range(len(backpointers)):
        detours[backpointer] = DEAD
    for i in range(len(tokens)):
        detours[tokens[i] & BACKPOINTER_MASK] = 0
    for backpointer in range(len(backpointers) - 1, 0, -1):
        detour = detours[backpointer]
        if detour < DEAD:
            previous = backpointers[backpointer, PREVIOUS]
            detours[previous] = min(detours[previous], detour)
            if backpointers[backpointer, FRAME] == JOIN:
                loser, detour = (
                    backpointers[backpointer, LOSER],
                    detour + backpointers[backpointer, BACKPOINTER_COST],
                )
                if detour <= lattice_beam:
                    detours[loser] = min(detours[loser], detour)

    moved = scratch  # per backpointer, its new number; overwrites the detours as it goes
    moved[0], count = 0, 1
    for column in range(kept.shape[1]):  # the root, which is always kept
        kept[0, column] = 0
    for backpointer in range(1, len(backpointers)):
        detour = detours[backpointer]
        if detour == DEAD:
            continue
        previous, other = (
            moved[backpointers[backpointer, PREVIOUS]],
            backpointers[backpointer, LABEL],
        )
        if backpointers[backpointer, FRAME] == JOIN:
            if (
                detour + backpointers[backpointer, BACKPOINTER_COST] > lattice_beam
                or moved[other] == previous
            ):
                moved[backpointer] = previous
                continue
            other = moved[other]
        kept[count, PREVIOUS], kept[count, LABEL] = previous, other
        kept[count, FRAME] = backpointers[backpointer, FRAME]
        kept[count, BACKPOINTER_COST] = backpointers[backpointer, BACKPOINTER_COST]
        moved[backpointer] = count
        count += 1
    for i in range(len(tokens)):
        tokens[i] = (tokens[i] & ~BACKPOINTER_MASK) | moved[tokens[i] & BACKPOINTER_MASK]
    return count


@kernel
def trace_back(backpointers: np.ndarray, backpointer: int, path: np.ndarray) -> int:
    """Write the backpointers of the best history into `path`, latest first. Returns their count."""
    count = 0
    while backpointer:
        if backpointers[backpointer, FRAME] != JOIN:
            path[count] = backpointer
            count += 1
        backpointer = backpointers[backpointer, PREVIOUS]
    return count
