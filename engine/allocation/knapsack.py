"""The best combination of single steps up and down, as a knapsack solved by Pareto states."""

import numpy as np

from fillpoint.engine.numerics import Floats, Integers, compiled

MOST_ITEMS = 62
# A state is a row of: loss in the objective, use of the slack, and reduced cost.
_LOSS, _USE, _REDUCED = range(3)


@compiled
def _merge(
    kept: Floats,
    kept_moves: Integers,
    base: Floats,
    base_moves: Integers,
    move: Floats,
    side: int,
    bit: int,
    room: float,
) -> tuple[Floats, Integers]:
    """The undominated states among `kept` and `base` + `move`, all sorted by use."""
    states = np.empty((len(kept) + len(base), 3))
    moves = np.empty((len(states), 2), np.int64)
    count = old = new = 0
    while old < len(kept) or new < len(base):
        if new == len(base) or (old < len(kept) and kept[old, _USE] <= base[new, _USE] + move[_USE]):
            for field in range(3):
                states[count, field] = kept[old, field]
            moves[count, 0], moves[count, 1] = kept_moves[old, 0], kept_moves[old, 1]
            old += 1
        else:
            for field in range(3):
                states[count, field] = base[new, field] + move[field]
            moves[count, 0], moves[count, 1] = base_moves[new, 0], base_moves[new, 1]
            moves[count, side] |= bit
            new += 1
            if states[count, _REDUCED] >= room:
                continue
        if count == 0 or states[count, _LOSS] < states[count - 1, _LOSS]:
            count += 1
    return states[:count], moves[:count]


@compiled
def _best_of_scope(options: Floats, slack: float, room: float, most_states: int) -> tuple[int, int]:
    """Finds the best items to raise and to lower, as bit masks. Items come in order of reduced cost."""
    states: Floats = np.zeros((1, 3))
    moves: Integers = np.zeros((1, 2), np.int64)
    best_loss, best = -1e-9 * room, (0, 0)
    refunds = np.minimum(np.minimum(options[:, 0, _REDUCED], options[:, 1, _REDUCED]), 0.0)
    for item in range(len(options)):
        base, base_moves = states, moves
        limit = room - refunds[item + 1 :].sum()
        for side in range(2):
            if options[item, side, _REDUCED] < np.inf:
                states, moves = _merge(
                    states, moves, base, base_moves, options[item, side], side, 1 << item, limit
                )
        for state in range(len(states)):
            if states[state, _USE] <= slack and states[state, _LOSS] < best_loss:
                best_loss = states[state, _LOSS]
                best = (moves[state, 0], moves[state, 1])
        if len(states) > most_states:
            # Thinning evenly keeps states of every use; it costs exactness, never feasibility.
            states, moves = states[::2].copy(), moves[::2].copy()
    return best


@compiled
def best_moves(options: Floats, starts: Integers, slack: Floats, room: Floats, most_states: int) -> Floats:
    """+1, -1 or 0 for each item: the combination of least loss whose use fits its scope's slack.

    options[item, 0] is the step up and options[item, 1] the step down. No combination whose reduced
    costs add up to `room` or more can gain anything, which is what keeps the states few.
    """
    directions = np.zeros(len(options))
    for scope in range(len(slack)):
        first, end = starts[scope], starts[scope + 1]
        raised, lowered = _best_of_scope(options[first:end], slack[scope], room[scope], most_states)
        for item in range(end - first):
            directions[first + item] = (raised >> item & 1) - (lowered >> item & 1)
    return directions
