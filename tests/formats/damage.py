"""Reads truncated and bit-flipped copies of files, under a cap on memory and CPU time.

    python -m tests.formats.damage DATA SCRATCH COPIES

Anything but a valid read or an InputError that names the file ends it with a traceback.
"""

import gzip
import json
import os
import random
import resource
import sys
import warnings
from collections import Counter
from pathlib import Path

import psutil

from permpipe.data.sources import MatrixSource
from permpipe.errors import InputError
from permpipe.formats.readers.cdf import read_cdf
from permpipe.formats.readers.cel import read_cel

# Of each file in the tests. Set it higher after a change to a reader.
COPIES = int(os.environ.get("PERMPIPE_MUTATIONS", "16"))


def read_matrix(path):
    return MatrixSource(matrix=path).read(1).values.shape


def cel_shape(path):
    return read_cel(path).intensities.shape


def cdf_shape(path):
    return len(read_cdf(path).cells)


def shortened(path, head, tail):
    """A real file with fewer rows, and without the line that counts them."""
    lines = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
    return b"".join(x for x in lines[:head] + lines[-tail:] if b"_feature_count" not in x)


def originals(data):
    for path in (min(x.iterdir()) for x in sorted(data.glob("affy/Test3/cel_*"))):
        yield path.parent.name, path.read_bytes(), cel_shape
    for path in sorted(data.glob("affy/Test3/cdf_*/*")):
        yield path.parent.name, path.read_bytes(), cdf_shape
    yield "DataSet", shortened(data / "geo/GDS507.soft.gz", 150, 1), read_matrix
    yield (
        "old DataSet",
        gzip.decompress((data / "geo/GDS100.soft.txt.gz").read_bytes()),
        read_matrix,
    )
    series = data / "geo/GSE51280_series_matrix.txt.gz"
    yield "series", gzip.decompress(series.read_bytes()), read_matrix
    yield "series, gzipped", series.read_bytes(), read_matrix


def main(data, scratch, copies):
    warnings.simplefilter("error")
    path, counts = scratch / "copy", Counter()
    files = list(originals(data))
    for _, content, read in files:  # loads every library before the cap
        path.write_bytes(content)
        read(path)
    if sys.platform == "linux":
        cap = psutil.Process().memory_info().vms + 2**30
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    resource.setrlimit(resource.RLIMIT_CPU, (30 + 2 * copies,) * 2)
    rng = random.Random(0)
    for kind, content, read in files:
        path.write_bytes(content)
        whole = read(path)
        for copy in range(copies):
            # Most of what can go wrong lies near the start.
            reach = min(len(content), rng.choice([64, 1000, 8000, 40_000, len(content)]))
            changed = bytearray(content)
            if cut := copy % 3 == 0:
                del changed[rng.randrange(rng.choice([reach, len(content)])) :]
            else:
                for _ in range(rng.choice([1, 1, 8])):
                    changed[rng.randrange(reach)] ^= 1 << rng.randrange(8)
            path.write_bytes(changed)
            try:
                shape = read(path)
            except InputError as error:
                assert "copy" in str(error), (kind, copy, error)
                counts["refused"] += 1
            else:
                assert not cut or shape == whole, (kind, copy, shape)
                counts["read"] += 1
    print(json.dumps(counts))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
