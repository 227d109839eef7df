import gzip

import MDAnalysis as mda
import numpy as np
import pytest

import mda_quat as mq
from mda_quat.cli.selections import select
from mda_quat.io.index_file import read_index, write_index

TEXT = "[ System ]\n   1    2    3\n 4 12345\n[ Größe 1 ]\n   9    5    7\n\n[ empty ]\n"
GROUPS = [("System", [0, 1, 2, 3, 12344]), ("Größe 1", [8, 4, 6]), ("empty", [])]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "index.ndx"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_index(str(path))

    return read


def listed(index):
    return [(group.name, group.indices.tolist()) for group in index.groups]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    assert listed(read(TEXT.replace("\n", newline).encode(encoding))) == GROUPS


@pytest.mark.parametrize(
    "content",
    [
        TEXT.rstrip(),
        TEXT + "\x1a",
        TEXT.replace(" ", "\t"),
        TEXT.replace(" ", "\N{NO-BREAK SPACE}"),
        TEXT.replace("[ ", "  [").replace(" ]", "] "),
        TEXT.replace("]\n", "] "),
        TEXT.replace("\n", " ; atoms [old] 1 to 3\n"),
        TEXT.replace("\n", "\n# 8 9\n"),
        TEXT.replace("\n", "\n; 8 9\n"),
        TEXT.replace("[", "\ufeff["),
        TEXT.replace("ö", "o\N{COMBINING DIAERESIS}"),
        "Groups of run 3\n\n" + TEXT,
        b"; caf\xe9\n" + TEXT.encode(),
        TEXT.replace("]\n", "] as in the paper\n"),
        TEXT.replace("12345", "12345; 7 8"),
        gzip.compress(TEXT.encode("utf-16"), mtime=0),
    ],
    ids=range(16),
)
def test_as_people_type_them(read, content):
    assert listed(read(content)) == GROUPS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not a GROMACS index file"),
        ("ATOM  1  N\n", "not a GROMACS index file"),
        ("1 2 3\n[ a ]\n", r"line 1: expected a \[ name \] first"),
        ("[ a ]\n1 2\n[ b\n3 4\n", r"line 3: .* got '\[ b'"),
        ("[ a ]\n1,234 5\n", "line 2: expected atom numbers"),
        ("[ a ]\n1;2;3\n", "line 2"),
        ("[ a ]\n1 ; 2 ; 3\n", "line 2"),
        ("[ a ]\n1-5\n", "line 2"),
        ("[ a ]\n1.5\n", "line 2"),
        ("[ a ]\n0 1 2\n", "count from 1"),
        ("[ a ]\n" + "9" * 30, "too large"),
    ],
)
def test_what_is_ambiguous_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_finding_groups(read):
    index = read("[ Lig ]\n1\n[ LIG ]\n2\n[ 0 ]\n3\n[ Water ]\n4\n[ Water ]\n4\n")
    keys = ["Lig", "LIG", "0", "1", "water"]
    assert [index.find(key).indices.item() for key in keys] == [0, 1, 2, 1, 3]
    assert index.find("5") is None
    with pytest.raises(ValueError, match=r"2 different groups .* 0 Lig, 1 LIG"):
        index.find("lig")


def test_what_can_be_read_in_two_ways_is_said(read, command, no_figure):
    assert not read(TEXT).caveats
    assert read("[ a ] 1 2\n3\n").caveats[0].code == "reading.header"
    read("[ ring ]\n4 5 6 7\n[ 0 ]\n9 19 29\n")
    outcome = command("fit", "p.pdb", "-n", "index.ndx", "-s", "0", "-o", "out")
    assert "The one called 0 was taken" in " ".join((outcome.out + outcome.err).split())
    assert mq.load("out/fit.npz").results.atom_indices.tolist() == [8, 18, 28]


def test_a_damaged_archive(read):
    packed = gzip.compress(TEXT.encode() * 20)
    for content in packed[:-9], packed[:20] + bytes(8) + packed[28:], packed[:3]:
        with pytest.raises(ValueError, match=r"index\.ndx is damaged or cut short"):
            read(content)


def test_selecting_with_groups(read, peptide):
    index = read(TEXT + "[ C-alpha ]\n9 19 29\n")
    assert select(peptide, "größe 1", index, "-s").indices.tolist() == [8, 4, 6]
    assert select(peptide, "(group C-alpha) and resid 3 4", index, "-s").ix.tolist() == [18, 28]
    assert select(peptide, "name CZ", index, "-s") == peptide.select_atoms("name CZ")
    for text, message in [
        ("System", "has atom 12345, but the topology has 82"),
        ("empty", "is empty"),
        ("Ligand", "which has 0 System, 1 Größe 1, 2 empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            select(peptide, text, index, "-s")


def test_files_of_mdanalysis_and_our_own(peptide, tmp_path):
    atoms = peptide.select_atoms("not name H*")
    with mda.selections.gromacs.SelectionWriter(str(tmp_path / "a.ndx"), mode="w") as writer:
        writer.write(atoms, name="heavy")
    write_index(tmp_path / "b.ndx", {"heavy": atoms.indices, "big": np.array([99998, 99999])})
    theirs, ours = (listed(read_index(str(tmp_path / name))) for name in ("a.ndx", "b.ndx"))
    assert theirs == ours[:1] == [("heavy", atoms.indices.tolist())]
    assert ours[1] == ("big", [99998, 99999])
