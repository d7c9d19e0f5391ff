"""Putting the blocks and their examples where GNU Radio Companion looks, and taking them away again."""

import contextlib
import hashlib
import json
import logging
import os
import re
import shutil
import sys
from pathlib import Path

from aodflow.dsp.design.designer import design_codebook
from aodflow.dsp.errors import InputError
from aodflow.dsp.files.codebooks import save_codebook
from aodflow.flowgraphs.loader import READY_FOLDER
from aodflow.formats.atomic import atomic_write
from aodflow.formats.validation import check_version

RECORD_VERSION = 1
FIRST_EXAMPLE = "simulated_angles.grc"

_EXAMPLES = (FIRST_EXAMPLE, "usrp_angles.grc", "soapy_angles.grc")
_EXAMPLE_INTERVALS_DEG = ((17, 23), (67, 73))
_PALETTE = Path(__file__).with_name("palette")
_OUR_FOLDER = "aodflow_blocks"
# The blocks' module knows these two names too.
_RECORD, _EXAMPLE_CODEBOOK = "installed.json", "example_codebook.npz"

log = logging.getLogger(__name__)


def _old_and_new_folders() -> tuple[Path, Path]:
    """GNU Radio 3.10.5 reads only the first. Versions from mid-2024 read only the second, once it exists."""
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
    return Path.home() / ".grc_gnuradio", state / "gnuradio"


def searched_folders() -> list[Path]:
    """The folders in which some version of Companion looks for the user's own blocks."""
    chosen = [Path(folder)] if (folder := os.environ.get("GRC_HIER_PATH")) else []
    return list(dict.fromkeys([*chosen, *_old_and_new_folders()]))


def folders_to_install_in() -> list[Path]:
    """All that are searched, unless creating the new folder would hide what the user keeps in the old one."""
    old, new = _old_and_new_folders()
    would_hide = not new.exists() and any(path.name != _OUR_FOLDER for path in old.glob("*"))
    return [folder for folder in searched_folders() if not (folder == new and would_hide)]


def install_in(folder: Path) -> Path:
    """Install into a folder of our own within `folder`, and return it. An example that the user has changed stays."""
    place = folder.absolute() / _OUR_FOLDER
    place.mkdir(parents=True, exist_ok=True)
    examples = _recorded_examples(place)
    for source in _palette_files():
        text = source.read_text(encoding="utf-8")
        _write(place / source.name, text.replace("@FOLDER@", _python_literal(str(place))).encode())
    for name in _EXAMPLES:
        shipped = (READY_FOLDER / name).read_bytes()
        if _is_the_users(place / name, examples.get(name), _digest(shipped)):
            log.info("kept %s, which you have changed; the original is %s", place / name, READY_FOLDER / name)
        else:
            _write(place / name, shipped)
            examples[name] = _digest(shipped)
    save_codebook(design_codebook(_EXAMPLE_INTERVALS_DEG), place / _EXAMPLE_CODEBOOK, force=True)
    python_path = [str(Path(each).absolute()) for each in os.environ.get("PYTHONPATH", "").split(os.pathsep) if each]
    record = {"format_version": RECORD_VERSION, "python": sys.executable, "python_path": python_path}
    _write(place / _RECORD, json.dumps(record | {"examples": examples}, indent=1).encode())
    return place


def uninstall_from(folder: Path) -> Path | None:
    """Remove what `install_in` wrote, and return where that was; None if nothing is installed there."""
    place = folder.absolute() / _OUR_FOLDER
    ours = [place / name for name in (*(source.name for source in _palette_files()), _EXAMPLE_CODEBOOK, _RECORD)]
    if not any(path.exists() for path in ours):
        return None
    examples = [
        place / name for name, digest in _recorded_examples(place).items() if not _is_the_users(place / name, digest)
    ]
    for path in (*examples, *ours):
        path.unlink(missing_ok=True)
    shutil.rmtree(place / "__pycache__", ignore_errors=True)
    for path in sorted(place.iterdir()):
        log.info("kept %s, which you have made or changed", path)
    with contextlib.suppress(OSError):  # not empty
        place.rmdir()
        if folder in _old_and_new_folders():  # even empty, the new one hides the old
            folder.rmdir()
    return place


def _palette_files() -> list[Path]:
    return sorted(path for path in _PALETTE.iterdir() if path.suffix in (".py", ".yml"))


def _recorded_examples(place: Path) -> dict[str, str]:
    """The SHA-256 of each example as it was installed. If the record is absent or damaged, none is known to be ours."""
    try:
        record = json.loads((place / _RECORD).read_bytes())
        check_version(record["format_version"], RECORD_VERSION, str(place / _RECORD))
        return {name: digest for name, digest in record["examples"].items() if name == Path(name).name}
    except InputError:
        raise
    except (FileNotFoundError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def _is_the_users(path: Path, *our_digests: str | None) -> bool:
    return path.exists() and _digest(path.read_bytes()) not in our_digests


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _write(path: Path, content: bytes) -> None:
    with atomic_write(path, force=True) as file:
        file.write(content)


def _python_literal(text: str) -> str:
    """A string literal with nothing in it that YAML, or Companion's Mako templates, would take for their own."""
    escaped = re.sub(r"[^A-Za-z0-9_./ -]", lambda found: f"\\U{ord(found[0]):08x}", text)
    return f'"{escaped}"'
