"""A binary heap in arrays, so that a compiled search can pause and go on with it later."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from steap_ros.arrays import FloatArray, IntArray
from steap_ros.compiled import leaf
from steap_ros.interruption import checkpoint


class Queue(NamedTuple):
    """Nodes by their priorities, the lowest first. Of equal ones, the lower node is first."""

    priorities: FloatArray  # (capacity,)
    nodes: IntArray  # (capacity,)
    size: IntArray  # (1,)


def slices(first_node: int, max_pushes: int) -> Iterator[Queue]:
    """Yield a queue for each slice of a search, with room for `max_pushes`, until it is empty."""
    queue = Queue(np.zeros(1), np.array([first_node], dtype=np.int64), np.ones(1, dtype=np.int64))
    while size := int(queue.size[0]):
        checkpoint()
        if size + max_pushes > len(queue.nodes):
            capacity = 2 * (size + max_pushes)
            grown = Queue(np.empty(capacity), np.empty(capacity, dtype=np.int64), queue.size)
            grown.priorities[:size], grown.nodes[:size] = (
                queue.priorities[:size],
                queue.nodes[:size],
            )
            queue = grown
        yield queue


@leaf
def push(queue: Queue, priority: float, node: int) -> None:
    priorities, nodes, size = queue
    i = size[0]
    size[0] += 1
    while i > 0:
        parent = (i - 1) // 2
        if (priorities[parent], nodes[parent]) <= (priority, node):
            break
        priorities[i], nodes[i] = priorities[parent], nodes[parent]
        i = parent
    priorities[i], nodes[i] = priority, node


@leaf
def pop(queue: Queue) -> tuple[float, int]:
    """Remove and return the first priority and its node. The queue must not be empty."""
    priorities, nodes, size = queue
    first = priorities[0], nodes[0]
    size[0] -= 1
    last = priorities[size[0]], nodes[size[0]]
    i = 0
    while 2 * i + 1 < size[0]:
        left, right = 2 * i + 1, min(2 * i + 2, size[0] - 1)
        is_right_first = (priorities[right], nodes[right]) < (priorities[left], nodes[left])
        child = right if is_right_first else left
        if last <= (priorities[child], nodes[child]):
            break
        priorities[i], nodes[i] = priorities[child], nodes[child]
        i = child
    priorities[i], nodes[i] = last
    return first
