"""The names that the PDB and the force fields give to residues and atoms, brought to one form."""

import re

# Standard residues, with their protonation states and their commonest modifications.
_AMINO_ACIDS = {
    "A": "ALA DALA AIB",
    "C": "CYS CYX CYM CYS1 CYS2 CYSH CYSS CYSP CYN CSO CSD CSS CSX CME OCS SEC",
    "D": "ASP ASH ASPH ASPP ASP0",
    "E": "GLU GLH GLUH GLUP GLU0 CGU",
    "F": "PHE",
    "G": "GLY",
    "H": "HIS HSD HSE HSP HID HIE HIP HISA HISB HISD HISE HISH HIS1 HIS2 HIH HIC NEP",
    "I": "ILE",
    "K": "LYS LYN LYSH LYSN LSN ALY KCX LLP MLY MLZ M3L",
    "L": "LEU",
    "M": "MET MSE FME",
    "N": "ASN ASN1 NLN",
    "P": "PRO HYP",
    "Q": "GLN QLN PCA PGLU",
    "R": "ARG ARGN ARN",
    "S": "SER SEP SP1 SP2 S1P",
    "T": "THR TPO THP1 THP2 T1P",
    "V": "VAL",
    "W": "TRP",
    "Y": "TYR TYM PTR TYS TP1 TP2",
    "X": "UNK ACE NME NMA NAC NH2 NHE FOR",
}
_BASES = {"a": "A ADE 1MA", "c": "C CYT 5MC 5CM OMC", "g": "G GUA 2MG 7MG M2G OMG"}
_BASES |= {"t": "T THY U URA PSU H2U 5MU"}  # T and U are one letter, so that DNA pairs with RNA

#: A capital for each name of an amino acid, and a small letter for each of a nucleotide.
LETTERS = {name: x for x, names in (_AMINO_ACIDS | _BASES).items() for name in names.split()}
LETTERS |= {
    end + name: x for name, x in LETTERS.items() if len(name) == 3 for end in "NC" if x < "a"
}
LETTERS |= {
    f"{sugar}{base}{end}": LETTERS[base]
    for sugar in ("", "D", "R")
    for base in "ACGTU"
    for end in ("", "3", "5", "N")
    if sugar or end != "N"  # or they would be cyanide and the like
}

#: The atom that stands for a residue, by preference.
TRACE = ("CA", "C4'", "P", "BB1", "C1'")
#: What a residue and its mutant have in common.
BACKBONE = ("N", "CA", "C", "O", "OXT", "CB", "P", "OP1", "OP2", "OP3", "BB1", "BB2", "BB3")

_SYNONYMS = {"O1P": "OP1", "O2P": "OP2", "O3P": "OP3", "C5M": "C7"}
_OF_AMINO_ACIDS = {"BB": "CA", "BAS": "CA", "HN": "H"}
_OF_AMINO_ACIDS |= dict.fromkeys(("OT1", "OC1", "O1", "OCT1"), "O")
_OF_AMINO_ACIDS |= dict.fromkeys(("OT2", "OC2", "O2", "OCT2", "OT"), "OXT")
_OF_ONE = {("I", "CD"): "CD1", ("M", "SE"): "SD", ("C", "SE"): "SG"}
_NO_MASS = re.compile(r"M$|MW|EP|LP|OM$|MN[A-Z]|MC[A-Z]|DUM")
_TWO_LETTERS = re.compile(r"(CL|BR|FE|ZN|MG|MN|CU|SI)(?![A-Z])")
_IONS = {"SOD": "NA", "CLA": "CL", "POT": "K", "CAL": "CA", "CES": "CS", "LIT": "LI"}


def standard_name(letter: str, name: str) -> str:
    """Return the PDB's name for an atom of a residue of this letter, or of a ligand (``""``)."""
    name = name.upper().replace("*", "'")
    if letter.isupper():
        return _OF_ONE.get((letter, name)) or _OF_AMINO_ACIDS.get(name, name)
    return _SYNONYMS.get(name, name) if letter else name


def guess_element(name: str, alone: bool = False) -> str:
    """Return an element in capitals, or ``"M"`` for a site without mass; `alone` is an ion."""
    name = name.upper().lstrip("0123456789")
    if alone:
        return _IONS.get(name) or re.sub("[^A-Z]", "", name)[:2].removesuffix("W")
    if _NO_MASS.match(name):
        return "M"
    return found[1] if (found := _TWO_LETTERS.match(name)) else name[:1]
