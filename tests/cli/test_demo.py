import re
import shutil
from pathlib import Path

from matplotlib import pyplot


def test_the_demo(command):
    Path("mda-quat-demo").mkdir()
    shutil.copy("p.pdb", "mda-quat-demo/demo.png")
    done = command("demo")
    assert (done.code, done.err) == (0, "")
    text = " ".join(done.out.split())
    assert int(re.search(r"it has (\d+) fit flips", text)[1]) > 0
    for finding in ("it has 0 fit flips", "has 3 states", "2-fold symmetry (C2)", "90°, not 180°"):
        assert finding in text
    path = Path(re.search("The figure is (.*)", done.out)[1])
    assert path == Path("mda-quat-demo/demo-2.png").absolute()
    assert pyplot.imread(path).std() > 0.05
    assert Path("mda-quat-demo/demo.png").read_bytes() == Path("p.pdb").read_bytes()
