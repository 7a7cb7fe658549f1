"""The tasks behind a few chunks of a lazy cube, in a time that does not grow with the cube.

Dask's own culling goes through every task of a layer that lists its tasks, each time.
"""

import uuid
from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from dask.blockwise import Blockwise
from dask.task_spec import GraphNode, Task, TaskRef
from dask.typing import Key
from dask.utils import key_split

from depam_dask.dask_internals import as_nodes
from depam_dask.lazy.audio import Unread, read_chunk, samples_of
from depam_dask.lazy.chunks import READ_AUDIO, ByChunk
from depam_dask.lazy.neighbours import WithMargins

Nodes = dict[Key, GraphNode]


class CubeGraph:
    """The graph of some Dask arrays.

    Attributes
    ----------
    audio : dict
        The timeline's chunks, by the name of each array of `open_audio` that is in the graph.
    noted : set
        Those arrays whose problems the caller takes from `problems_key`, in place of warnings.
    """

    def __init__(self, arrays: Iterable[Any]) -> None:
        layers: dict[str, Any] = {}
        for array in arrays:
            graph = array.__dask_graph__()
            layers |= getattr(graph, "layers", {array.name: graph})
        self._on_demand: dict[Any, Any] = {}
        self._listed: dict[Key, Any] = {}
        for layer in layers.values():
            if isinstance(layer, Blockwise | WithMargins):
                self._on_demand[layer.output] = layer
            else:
                self._listed.update(layer)
        self.audio: dict[str, ByChunk] = {
            name: chunks
            for name, layer in self._on_demand.items()
            if str(name).startswith(READ_AUDIO) and len(layer.indices) == 2  # as it was opened
            for chunks in layer.io_deps.values()
        }
        self.noted: set[str] = set()

    def __contains__(self, key: Any) -> bool:
        return key in self._listed or self._layer_of(key) is not None

    def behind(self, keys: Iterable[Key], known: Container[Key], made: Nodes) -> Nodes:
        """The tasks that make `keys` from those that are `known`, or that a cluster holds.

        Those that are `made` already are not made again.
        """
        nodes: Nodes = {}
        while keys := {key for key in keys if key not in nodes and key not in known}:
            found = {key: made[key] for key in keys if key in made}
            found |= self._nodes(keys - found.keys())
            nodes |= found
            keys = needed_by(found)
        return nodes

    def problems_in(self, nodes: Nodes) -> Nodes:
        """The tasks that take the problems of the noted audio that these `nodes` read."""
        keys: list[Any] = [key for key in nodes if self._layer_of(key) in self.noted]
        return self._nodes({problems_key(*key[:2]) for key in keys if key[2] == "reading"})

    def _layer_of(self, key: Any) -> str | None:
        name = key[0] if isinstance(key, tuple) and key else None
        return name if name in self._on_demand else None

    def _nodes(self, keys: Collection[Key]) -> Nodes:
        by_layer = defaultdict(set)
        for key in keys:
            by_layer[self._layer_of(key)].add(key)
        listed = {key: self._listed[key] for key in by_layer.pop(None, ()) if key in self._listed}
        nodes = as_nodes(listed, self)
        for name, wanted in by_layer.items():
            if name in self.audio:
                nodes |= {key: self._reading(key) for key in wanted}
            else:
                nodes.update(self._on_demand[name].cull(wanted, ())[0])
        return nodes

    def _reading(self, key: Any) -> Task:
        """A chunk is read by one task, and two others take its samples and its problems."""
        name, index, kind = key[:3]
        reading = TaskRef((name, index, "reading"))
        if kind == "reading":
            dtype = self._on_demand[name].indices[1][0]
            return Task(key, read_chunk, self.audio[name][index,], dtype)
        if kind == "problems":
            return Task(key, itemgetter(1), reading)
        return Task(key, itemgetter(0) if name in self.noted else samples_of, reading)


def problems_key(audio: str, chunk: int) -> Key:
    """The key of the problems that reading a chunk of audio finds."""
    return audio, chunk, "problems"


def needed_by(nodes: Nodes) -> set[Key]:
    return {key for node in nodes.values() for key in node.dependencies}


def within(nodes: Nodes, keys: Iterable[Key]) -> Nodes:
    """Those of the `nodes` that `keys` rest on."""
    found: Nodes = {}
    while step := {key: nodes[key] for key in keys if key in nodes and key not in found}:
        found |= step
        keys = needed_by(step)
    return found


def evaluate(
    get: Callable[..., Any], nodes: Nodes, given: Mapping[Key, Any], keys: Iterable[Key]
) -> dict[Key, Any]:
    """What a Dask scheduler's `get` makes of `keys`: `Unread` for any that rests on unread audio.

    The tasks get new names, since a cluster may hold the user's own under the old ones.
    """
    groups: dict[str, str] = defaultdict(lambda: f"read-and-measure-{uuid.uuid4().hex}")
    names = {key: (groups[key_split(key)], index) for index, key in enumerate(nodes)}
    graph = {}
    for key, node in nodes.items():
        needs = tuple(node.dependencies)
        inputs = [TaskRef(names[need]) if need in names else given[need] for need in needs]
        graph[names[key]] = Task(names[key], _Step(node, needs), *inputs)
    keys = list(keys)
    return dict(zip(keys, get(graph, [names[key] for key in keys]), strict=True)) if keys else {}


@dataclass(frozen=True, eq=False, repr=False)
class _Step:
    node: GraphNode
    needs: tuple[Key, ...]

    def __call__(self, *inputs: Any) -> Any:
        if unread := [value.failures for value in inputs if isinstance(value, Unread)]:
            return Unread({name: text for failures in unread for name, text in failures.items()})
        return self.node(dict(zip(self.needs, inputs, strict=True)))
