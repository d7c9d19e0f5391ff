"""A flowgraph: named blocks and the links between them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

from aodflow.blocks.block import Block, Source
from aodflow.blocks.stream import Kind
from aodflow.dsp.errors import InputError, unknown_name
from aodflow.flowgraphs.endpoints import Endpoint, LinkIn, LinkOut
from aodflow.flowgraphs.planning import Link, Mode, check_blocks, plan
from aodflow.flowgraphs.run import Run


@dataclass(frozen=True)
class _Connection:
    source: str
    sink: str
    kind: Kind | None
    live: bool | None


class Flowgraph:
    """Blocks joined by ZeroMQ links. `seed` and `mode` are the defaults for its runs."""

    def __init__(self, seed: int = 0, mode: Mode = "threads") -> None:
        self.seed, self.mode = seed, mode
        self.blocks: dict[str, Block] = {}
        self._connections: list[_Connection] = []

    def add(self, block: Block, name: str | None = None) -> str:
        """Add a block, unless it is there, and return its name. The name also seeds its random draws."""
        if not isinstance(block, Block):
            raise InputError(f"{block!r} is not a block; make one, as in Awgn(snr_db=10)")
        for known, other in self.blocks.items():
            if other is block:
                return known
        if name in self.blocks:
            raise InputError(f"there is already a block named {name!r}; choose another name")
        number = 1
        while name is None or name in self.blocks:
            name, number = block.type_name() + (f"_{number}" if number > 1 else ""), number + 1
        self.blocks[name] = block
        return name

    def connect(
        self, source: Block | str, sink: Block | str, *, kind: Kind | None = None, live: bool | None = None
    ) -> Self:
        """Link two blocks, or their names, by the kind of stream that they share. An output may feed many.

        A link is lossless unless `live`, in which case it drops and counts what the sink is too slow for.
        """
        self._connections.append(_Connection(self._name(source), self._name(sink), kind, live))
        return self

    def chain(self, *blocks: Block | str, **named: Block) -> Self:
        """Link each block to the next. Keywords name their blocks, and follow the others."""
        names = [*map(self._name, blocks), *(self.add(block, name) for name, block in named.items())]
        for source, sink in pairwise(names):
            self.connect(source, sink)
        return self

    def _name(self, block: Block | str) -> str:
        if isinstance(block, str) and block not in self.blocks:
            raise unknown_name("block", block, self.blocks)
        return block if isinstance(block, str) else self.add(block)

    def output_kinds(self, name: str, _seen: tuple[str, ...] = ()) -> tuple[Kind, ...]:
        """What the block gives, as it is connected now."""
        kinds = self.blocks[name].output_kinds()
        if kinds != (Kind.SAME,):
            return kinds
        feeding = [each for each in self._connections if each.sink == name]
        if len(feeding) != 1 or name in _seen:
            raise InputError(f"block {name!r} needs exactly one link into it, from a source; it has {len(feeding)}")
        return (self._kind(feeding[0], (*_seen, name)),)

    def _kind(self, connection: _Connection, seen: tuple[str, ...] = ()) -> Kind:
        given, taken = self.output_kinds(connection.source, seen), self.blocks[connection.sink].inputs
        shared = [kind for kind in given if kind in taken and connection.kind in (None, kind)]
        if len(shared) != 1:
            remedy = "say which with kind" if shared else "`aodflow blocks` lists the blocks that fit between"
            raise InputError(
                f"cannot link {connection.source!r}, which gives {', '.join(given) or 'nothing'}, "
                f"to {connection.sink!r}, which takes {', '.join(taken) or 'nothing'}; {remedy}"
            )
        return shared[0]

    def links(self) -> list[Link]:
        """The links with their kinds, or an `InputError` if the graph cannot run."""
        links = [
            Link(
                each.source,
                each.sink,
                self._kind(each),
                self.blocks[each.sink].prefers_live_input if each.live is None else each.live,
            )
            for each in self._connections
        ]
        if not any(isinstance(block, Source) for block in self.blocks.values()):
            raise InputError("the flowgraph has no source; add one, such as precoder_source")
        for name, block in self.blocks.items():
            incoming, outgoing = (
                [link for link in links if link.sink == name],
                [link for link in links if link.source == name],
            )
            if not (outgoing if isinstance(block, Source) else incoming):
                raise InputError(
                    f"block {name!r} has no link {'from' if isinstance(block, Source) else 'into'} it; add one"
                )
            if len(incoming) > (len({link.kind for link in incoming}) if block.merges_inputs else 1):
                sources = " and ".join(repr(link.source) for link in incoming)
                raise InputError(f"block {name!r} is fed by {sources}, but takes one stream; give each its own block")
            if getattr(block, "lockstep", False) and not incoming:
                raise InputError(
                    f"block {name!r} is in lockstep but has no controller; link one, or leave lockstep out"
                )
            if isinstance(block, LinkIn) and (len(outgoing) > 1 or isinstance(self.blocks[outgoing[0].sink], LinkOut)):
                raise InputError(f"the link_in {name!r} feeds exactly one working block; put a relay block after it")
        self._check_fed(links)
        return links

    def _check_fed(self, links: list[Link]) -> None:
        fed = {name for name, block in self.blocks.items() if isinstance(block, Source)}
        streams = [link for link in links if link.kind != Kind.CONTROL]
        # Orders beside a stream are not waited for.
        links = streams + [link for link in links if all(stream.sink != link.sink for stream in streams)]
        while ready := {
            name for name in self.blocks.keys() - fed if all(link.source in fed for link in links if link.sink == name)
        }:
            fed |= ready
        if looped := sorted(self.blocks.keys() - fed):
            raise InputError(f"the blocks {', '.join(looped)} wait on a loop; only a control link may close one")

    def start(self, *, windows: int | None = None, seed: int | None = None, mode: Mode | None = None) -> Run:
        """Start the graph in the background. It ends with its sources, after `windows` windows, or on `stop`.

        `mode` is `threads` (inproc links), `shared` (blocks in a row share a thread), `processes` (ipc) or `tcp`
        (processes on loopback). Sinks always stay in this process.
        """
        check_blocks(self.blocks)
        kinds = {
            name: self.output_kinds(name) for name, block in self.blocks.items() if not isinstance(block, Endpoint)
        }
        mode = mode or self.mode
        return Run(plan(self.blocks, self.links(), kinds, windows, self.seed if seed is None else seed, mode))

    def run(self, *, windows: int | None = None, seed: int | None = None, mode: Mode | None = None) -> Run:
        """Start the graph and wait for its end. A block's failure is raised here."""
        run = self.start(windows=windows, seed=seed, mode=mode)
        run.wait()
        return run
