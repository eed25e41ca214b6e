"""Feed our parsers seeded mutations of our own samples. Each must be read or refused, in time and in memory.

python scripts/fuzz.py [COUNT [FIRST_SEED]]
"""

import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import petscflow as pf
from petscflow.readers.read import read_outlines

ROOT = Path(__file__).resolve().parents[1]
SECONDS, BYTES = 20, 4 * 2**30  # for one input, which may have to compile; and for the process
WORDS = [
    *(bytes([mark]) for mark in b',;\t \n\r"#%()<>/*^-.0e\0\xff'),
    *b"nan inf 1e999 -1e308 1e-320 99999999999999999999 x y sech( ** \xef\xbb\xbf".split(),
]
TABLES = [
    b"x,y\n0,0\n1,0\n1.5,1\n0,1\n",
    b'Title\n"id";"x (mm)";"y"\na;0,5;0\na;1;0\na;1;1\nb;2;2\nb;3;2\nb;3;3\n',
]
GRIDS = [
    b"5,7,6,9\n8,3,4,2\n1,9,2,6\n4,4,8,3\n",
    b"y/x,0,10,20\n0,5,7,6\n5,8,3,4\n10,1,9,2\n",
    b",x,y,z\n0,0,0,5\n1,1,0,7\n2,0,1,8\n3,1,1,3\n",
    b"ncols 3\nnrows 2\nxllcorner 5\nyllcorner 7\ncellsize 10\nNODATA_value -9999\n5 7 6\n8 3 4\n",
]
FORMULAS = [b"1 + sech(x^2 + y^2)^2", b"exp(-x * sin(y)) / (2 + sqrt(1 + atan(y)^2)) ** 1.5"]
DRAWINGS = [
    b'<svg xmlns="http://www.w3.org/2000/svg" width="10cm" height="5in" viewBox="0 0 100 50"><defs>'
    b'<path id="a" d="M0 0L9 0A5 4 30 0 1 9 9C5 12 1 12 0 9z"/></defs><g transform="rotate(30 1 2) scale(2)">'
    b'<use href="#a" x="5%"/><svg x="1" width="20" height="9" viewBox="0 0 1 1" '
    b'preserveAspectRatio="xMinYMax slice">'
    b'<rect width="1" height="2" rx=".1" style="transform: skewX(5deg)"/></svg></g><circle r="3"/></svg>'
]


def mutated(data, dice):
    for _ in range(dice.choice([1, 1, 2, 5])):
        place, length = dice.randrange(len(data) + 1), dice.choice([0, 1, 1, 3, 20])
        numbers = list(re.finditer(rb"\d+", data[:10_000]))
        if numbers and dice.random() < 0.3:
            place, end = dice.choice(numbers).span()
            length = end - place
        piece = data[dice.randrange(len(data) + 1) :][: dice.randrange(12)] * dice.choice([1, 1, 50])
        new = dice.choice([b"", dice.choice(WORDS), dice.choice(WORDS), piece, dice.randbytes(length)])
        data = data[:place] + new + data[place + length :]
    return data


def table(folder, dice):
    (path := folder / "curve.csv").write_bytes(mutated(dice.choice(TABLES), dice))
    read_outlines(path, None, None, join=False)


def grid(folder, dice):
    (path := folder / "grid.txt").write_bytes(mutated(dice.choice(GRIDS), dice))
    pf.metric("grid", file=path, holds="height", extent=dice.choice([None, [0, 1, 0, 1]]))


def formula(folder, dice):
    text = mutated(dice.choice(FORMULAS), dice).decode(errors="replace")
    pf.metric("graph", height=text).tensor([0.3, 0.4])


def drawing(folder, dice):
    (path := folder / "curve.svg").write_bytes(mutated(dice.choice(DRAWINGS), dice))
    read_outlines(path, None, None, join=False)


def pack(folder, dice):
    copy = shutil.copytree(ROOT / "tests/stored/3/packed", folder / "packed")
    path = dice.choice(sorted((copy / "packs").iterdir()))
    path.write_bytes(mutated(path.read_bytes(), dice))
    ensemble = pf.load_ensemble(copy)
    ensemble.result(dice.randrange(len(ensemble.table["status"])))


def too_slow(*_):
    raise KeyboardInterrupt(f"no answer in {SECONDS} s")  # which no reader takes for a damaged file


def main(count=5000, first=0):
    resource.setrlimit(resource.RLIMIT_DATA, (BYTES, BYTES))
    signal.signal(signal.SIGALRM, too_slow)
    warnings.simplefilter("ignore")
    failures = 0
    for parser in (table, grid, formula, drawing, pack):
        refused = 0
        for seed in range(first, first + count):
            signal.alarm(SECONDS)
            try:
                with tempfile.TemporaryDirectory() as folder:
                    parser(Path(folder), random.Random(seed))
            except pf.InputError:
                refused += 1
            except (Exception, KeyboardInterrupt) as error:
                if isinstance(error, KeyboardInterrupt) and not error.args:
                    raise
                failures += 1
                print(f"{parser.__name__}, seed {seed}:", traceback.format_exc(limit=-2))
        signal.alarm(0)
        print(f"{parser.__name__}: {refused} of {count} refused")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
