"""The source files of the package, by the names of their modules."""

from pathlib import Path

import mda_quat as mq

PACKAGE = Path(mq.__file__).parent
SOURCES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
