"""Flowgraph files."""

import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aodflow.dsp import InputError, save_codebook
from aodflow.flowgraphs import load_flowgraph, ready_flowgraphs
from aodflow.flowgraphs.loader import build_flowgraph, parse_setting
from support.damage import damaged, mutated
from support.processes import aodflow, json_rows
from support.scenes import ONE, assert_right, codebook

TEXT = ready_flowgraphs()["two-path"].read_text()


def _described(graph):
    return {name: vars(block) for name, block in graph.blocks.items()}, graph.links()


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_encoding_and_line_end(encoding, newline):
    Path("My Graph.TOML").write_text("# 20° and 70°\n" + TEXT, encoding, newline=newline)
    assert _described(load_flowgraph("My Graph.TOML")) == _described(load_flowgraph("two-path"))


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("chain", "chian", "did you mean 'chain'"),
        ("snr_db", "snr_bd", "block 'noise'.*did you mean 'snr_db'"),
        ("intervals_deg", "interval_deg", "did you mean 'intervals_deg'"),
        ('"awgn"', '"agwn"', "did you mean 'awgn'"),
        ('type = "awgn"', 'typ = "awgn"', "did you mean 'type'"),
        ('"noise",', '"noize",', "did you mean 'noise'"),
        ("snapshots = 50", 'snapshots = "many"', "snapshots = 'many' is wrong"),
        ("snr_db = 10", "snr_db = nan", "finite"),
        ("version = 1", "version = 2", "upgrade aodflow"),
        ("[blocks.noise]", "[blocks.noise", "not valid TOML.*line"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(right, wrong, message):
    Path("graph.toml").write_text(TEXT.replace(right, wrong))
    with pytest.raises(InputError, match=message):
        load_flowgraph("graph.toml")


def test_paths_count_from_the_file_and_settings_from_here():
    Path("lab").mkdir()
    save_codebook(codebook(), "lab/cb.npz")
    save_codebook(codebook(ONE), "cb.npz")
    Path("lab/graph.toml").write_text(TEXT.replace("design = ", 'codebook = "cb.npz"\n# '))
    assert load_flowgraph("lab/graph.toml").blocks["source"].codebook.id == codebook().id
    for name in ("lab/graph.toml", "two-path"):
        source = load_flowgraph(name, {"source.codebook": "cb.npz"}).blocks["source"]
        assert (source.codebook.id, source.design) == (codebook(ONE).id, None)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e3", 1000),
        ("[20, 70]", [20, 70]),
        ("20,70", [20, 70]),
        ("music", "music"),
        ("True", True),
        ("none", None),
        ("tcp://a:1", "tcp://a:1"),
    ],
)
def test_settings(text, value):
    assert parse_setting(f"a.b={text}") == ("a.b", value)


@pytest.mark.long
def test_a_users_own_code_runs_only_when_allowed():
    Path("lab").mkdir()
    Path("lab/mine.py").write_text(
        "from pathlib import Path\nfrom aodflow.blocks import Awgn\nPath('imported').touch()\n"
        "class Mine(Awgn): pass\ndef load(codebook): Path('beams').write_text(codebook.id)\n"
    )
    Path("lab/graph.toml").write_text(
        TEXT.replace('"awgn"', '"mine.py:Mine"').replace("design", 'on_codebook = "mine.py:load"\ndesign')
    )
    assert "--allow-code" in aodflow("run", "lab/graph.toml", status=2).stderr and not Path("imported").exists()
    assert_right(
        json_rows(aodflow("run", "lab/graph.toml", "--allow-code", "--windows=5", "--mode=processes").stdout), least=5
    )
    assert Path("beams").read_text() == codebook().id


def _loads_or_is_refused(load):
    try:
        graph = load()
        for block in graph.blocks.values():
            block.check()
    except InputError as error:
        assert str(error) and "\n" not in str(error).replace("\\n", "")
    else:
        assert graph.links()


@pytest.mark.long
@settings(max_examples=1000)
@given(
    st.sampled_from(sorted(ready_flowgraphs().values())).flatmap(lambda path: mutated(tomllib.loads(path.read_text())))
)
def test_any_change_to_a_file_loads_or_is_refused(tables):
    if isinstance(tables, dict):
        _loads_or_is_refused(lambda: build_flowgraph(tables, Path(), {}, False, "graph"))


@settings(max_examples=300)
@given(damaged(TEXT.encode()))
def test_any_damage_to_a_file_loads_or_is_refused(content):
    Path("graph.toml").write_bytes(content)
    _loads_or_is_refused(lambda: load_flowgraph("graph.toml"))
