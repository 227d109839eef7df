"""Standard forms of the names that the PDB and the force fields give to residues and atoms."""

import re

# These are the residue names for each one-letter code: the standard amino acid, its protonation
# states and its commonest modifications.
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

# These are the names of the nucleotides, whose codes are small letters. T and U share a code, so
# that DNA can be paired with RNA.
_BASES = {
    "a": "A ADE 1MA",
    "c": "C CYT 5MC 5CM OMC",
    "g": "G GUA 2MG 7MG M2G OMG",
    "t": "T THY U URA PSU H2U 5MU",
}


def _one_letter_codes() -> dict[str, str]:
    """Return the one-letter code for every known name of a residue."""
    codes = {}
    for code, names in (_AMINO_ACIDS | _BASES).items():
        for name in names.split():
            codes[name] = code

    # A terminal amino acid may have N or C before its name, as in NALA.
    for name, code in list(codes.items()):
        if len(name) == 3 and code.isupper():
            codes["N" + name] = code
            codes["C" + name] = code

    # A nucleotide may have its sugar before the base and its terminus after it, as in DA5.
    for sugar in ("", "D", "R"):
        for base in "ACGTU":
            for terminus in ("", "3", "5", "N"):
                # Without a sugar, a name such as CN would be cyanide or the like.
                if sugar or terminus != "N":
                    codes[sugar + base + terminus] = codes[base]
    return codes


#: The one-letter code for each residue name: a capital for an amino acid, and a small letter for a
#: nucleotide.
ONE_LETTER_CODES = _one_letter_codes()

#: The first of these atoms that a residue has is its trace atom, which represents the residue.
TRACE_ATOM_NAMES = ("CA", "C4'", "P", "BB1", "C1'")

#: A residue and its mutant have these atoms in common.
SHARED_WITH_MUTANT = (
    "N", "CA", "C", "O", "OXT", "CB", "P", "OP1", "OP2", "OP3", "BB1", "BB2", "BB3",
)  # fmt: skip

#: These chain IDs and segment IDs stand in for a missing label, so they identify nothing.
PLACEHOLDER_LABELS = frozenset({"", "SYSTEM", "X"})

#: An atom with a smaller mass than this, in u, is taken to be a hydrogen or a virtual site.
MAX_HYDROGEN_MASS = 4.5

# These tables give the PDB's name for the other names of an atom.
_NUCLEOTIDE_SYNONYMS = {"O1P": "OP1", "O2P": "OP2", "O3P": "OP3", "C5M": "C7"}
_AMINO_ACID_SYNONYMS = {
    "BB": "CA",
    "BAS": "CA",
    "HN": "H",
    "OT1": "O",
    "OC1": "O",
    "O1": "O",
    "OCT1": "O",
    "OT2": "OXT",
    "OC2": "OXT",
    "O2": "OXT",
    "OCT2": "OXT",
    "OT": "OXT",
}
# These synonyms hold in one amino acid only. The keys are its code and the name of the atom.
_SIDE_CHAIN_SYNONYMS = {("I", "CD"): "CD1", ("M", "SE"): "SD", ("C", "SE"): "SG"}

# The name of a virtual site, which has no mass, begins like this.
_VIRTUAL_SITE_PATTERN = re.compile(r"M$|MW|EP|LP|OM$|MN[A-Z]|MC[A-Z]|DUM")
# Within a molecule, only these elements are recognised by a symbol of two letters.
_TWO_LETTER_ELEMENT_PATTERN = re.compile(r"(CL|BR|FE|ZN|MG|MN|CU|SI)(?![A-Z])")
# These are the elements of the ions whose names are not their symbols.
_ION_ELEMENTS = {"SOD": "NA", "CLA": "CL", "POT": "K", "CAL": "CA", "CES": "CS", "LIT": "LI"}


def standard_name(letter: str, name: str) -> str:
    """Return the PDB's name for an atom.

    `letter` is the one-letter code of the atom's residue, or ``""`` for a ligand.
    """
    name = name.upper().replace("*", "'")
    if not letter:
        return name
    if not letter.isupper():
        return _NUCLEOTIDE_SYNONYMS.get(name, name)
    if (letter, name) in _SIDE_CHAIN_SYNONYMS:
        return _SIDE_CHAIN_SYNONYMS[letter, name]
    return _AMINO_ACID_SYNONYMS.get(name, name)


def guess_element(name: str, is_ion: bool = False) -> str:
    """Return the element for an atom's name in capitals, or ``"M"`` for a virtual site.

    `is_ion` says that the atom is the only one of its residue, so that CA is calcium.
    """
    name = name.upper().lstrip("0123456789")
    if is_ion:
        if name in _ION_ELEMENTS:
            return _ION_ELEMENTS[name]
        letters = re.sub("[^A-Z]", "", name)
        return letters[:2].removesuffix("W")
    if _VIRTUAL_SITE_PATTERN.match(name):
        return "M"
    two_letters = _TWO_LETTER_ELEMENT_PATTERN.match(name)
    if two_letters:
        return two_letters[1]
    return name[:1]
