"""The kernels: loops over tiles, which a team of threads shares."""

from typing import Any

import numpy as np

from .copies import Array, Data, Transfer, foresee, move
from .native import fork_join, inline, kernel, take
from .sums import Passes, combine, correlate
from .threads import CALLS, MEMBERS, SPACING, Team

# Given a literal, Numba would compile the callee once more.
_YES: Any = np.True_
_NO: Any = np.False_

# For each member of the team, its scratch memory and its queue of addresses to prefetch.
Memory = tuple[Array, Array]
Transform = tuple[Data, Data, Array, Transfer, Passes, Transfer]
TapGradient = tuple[Data, Data, Array, tuple[Transfer, Transfer], Passes, Passes, Array]


@kernel
def transform(work: Transform, memory: Memory, team: Team) -> None:
    """Analyse or synthesise the tiles, which are counted through the batch."""
    if _forks(team):
        fork_join(team.runtime, team.parts)
        return
    source, target, taps, inward, passes, outward = work
    member, scratch, queue = _join(memory, team)
    while True:
        chunk = _next_chunk(team, member)
        if chunk < 0:
            return
        for task in range(_start(team, chunk), _start(team, chunk + 1)):
            foresee((target, outward, task), (source, inward, task + 1), queue)
            move(source, scratch, inward, task, queue, _YES)
            combine(scratch, taps, passes, queue)
            move(target, scratch, outward, task, queue, _NO)


@kernel
def tap_gradient(work: TapGradient, memory: Memory, team: Team) -> None:
    """Add each chunk's share of the derivative of ⟨analysis(signal), bands⟩ to its own row."""
    if _forks(team):
        fork_join(team.runtime, team.parts)
        return
    signal, bands, taps, inward, passes, products, gradients = work
    member, scratch, queue = _join(memory, team)
    while True:
        chunk = _next_chunk(team, member)
        if chunk < 0:
            return
        for task in range(_start(team, chunk), _start(team, chunk + 1)):
            foresee((signal, inward[0], task + 1), (bands, inward[1], task + 1), queue)
            move(signal, scratch, inward[0], task, queue, _YES)
            move(bands, scratch, inward[1], task, queue, _YES)
            combine(scratch, taps, passes, queue)
            correlate(scratch, gradients[chunk], products, queue)


@inline
def _forks(team: Team) -> bool:
    """Whether this is the call from Python, and has yet to start the members."""
    return team.runtime != 0 and take(team.counters, CALLS) == 0


@inline
def _join(memory: Memory, team: Team) -> tuple[int, Array, Array]:
    """Return a new member's number, and its memory with the scratch cleared."""
    member = take(team.counters, MEMBERS)
    scratch = memory[0][member]
    for i in range(len(scratch)):
        scratch[i] = 0
    return member, scratch, memory[1][member]


@inline
def _next_chunk(team: Team, member: int) -> int:
    """Return a chunk of a member's own part, which its cache may hold, or else of a slower one."""
    for k in range(team.parts):
        part = (member + k) % team.parts
        taken: int = take(team.counters, SPACING * (1 + part))
        if taken < team.chunks:
            return part * team.chunks + taken
    return -1


@inline
def _start(team: Team, chunk: int) -> int:
    return team.tasks * chunk // (team.parts * team.chunks)
