"""An open source."""

from dataclasses import dataclass, field
from typing import Any

from aodflow.blocks.block import Block, Source
from aodflow.blocks.files.snapshot_sources import DEFAULT_SNAPSHOTS
from aodflow.blocks.ofdm.receiver import OfdmReceiver
from aodflow.dsp.files.snapshots import Snapshots
from aodflow.dsp.model.codebook import Codebook
from aodflow.dsp.waveforms import AnyWaveform


@dataclass
class Input:
    """A source, of IQ if it has a `waveform`. `snapshots` is its natural window; `stored` a recording's settings."""

    source: Source
    codebook: Codebook | None
    waveform: AnyWaveform | None
    snapshots: int = DEFAULT_SNAPSHOTS
    stored: dict[str, dict[str, Any]] = field(default_factory=dict)
    rows: int | None = None
    """The rows of a file's matrix, or of each of its matrices."""
    between: dict[str, Block] = field(default_factory=dict)
    """Named blocks that follow the source."""
    file: Snapshots | None = None
    """What a file of snapshots or covariances holds."""

    def __repr__(self) -> str:
        return f"Input({', '.join(f'{name}={block!r}' for name, block in self.chain().items())})"

    def chain(self) -> dict[str, Block]:
        """The named blocks that lead to snapshots."""
        chain: dict[str, Block] = {"source": self.source, **self.between}
        if self.waveform is not None:
            known = [self.codebook] if self.codebook and "relay" in chain else []
            chain["receiver"] = OfdmReceiver(waveform=self.waveform, codebooks=known)
        return chain
