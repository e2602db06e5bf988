"""Make calls that are past a limit, with little memory to spare, and print how each ends.

Run by test_limits.py in a process of its own: capped_calls.py FOLDER
"""

import resource
import sys
import zipfile
from pathlib import Path

import numpy as np
from scipy import sparse

import sparsepath as sp

SPARE = 100_000_000  # bytes


def foreign(file, member=None):
    """400 MB that take no room on the disk, or an archive that declares as much."""
    if member is None:
        with file.open("wb") as stream:
            stream.truncate(4 * SPARE)
    else:
        np.savez_compressed(file, **{member: np.broadcast_to(0.0, SPARE // 2)})
    return file


def inflated(file, member):
    """A saved path in which one member declares 4e10 entries."""
    sp.fit_path(np.eye(4), np.arange(4)).save(file)
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            with archive.open(name, "w") as stream:
                if name == f"{member}.npy":
                    kind = "|u1" if member == "header" else "<f8"
                    header = {"descr": kind, "fortran_order": False, "shape": (4 * 10**10,)}
                    np.lib.format.write_array_header_1_0(stream, header)
                stream.write(content)
    return file


def main():
    folder, rng = Path(sys.argv[1]), np.random.default_rng(0)
    long, X = rng.standard_normal(20_000), rng.standard_normal((200, 1500))
    tall, V = sparse.eye(200_000, 4000, format="csc"), sp.difference_matrix(20_000, 1)
    files = [foreign(folder / "plain"), *(foreign(folder / f"{k}.npz", k) for k in ("X", "header"))]
    files += [inflated(folder / f"big-{name}.npz", name) for name in ("weights", "rho", "header")]
    calls = [
        lambda: sp.fit_generalized_path(None, long, V),
        lambda: sp.fit_generalized_path(None, long, W=V),
        lambda: sp.fit_generalized_path(tall, np.arange(200_000), V[:10, :4000]),
        lambda: sp.fit_generalized_path(None, long[:4000], tall),
        lambda: sp.additive_trend_filter(X, X[:, 0]),
        lambda: sp.additive_trend_filter(X[:, :400], X[:, 0]),
        lambda: sp.additive_trend_filter(long[:, None], long, bins=10**6),
        lambda: sp.fit_graphical_path(np.broadcast_to(1.0, (20_000, 20_000)), n_samples=9),
        *(lambda file=file: sp.load(file) for file in files),
    ]
    sp.additive_trend_filter(X[:, :2], X[:, 0])  # BLAS ends the process if it lacks its buffers
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + SPARE, resource.RLIM_INFINITY))
    for call in calls:
        try:
            print(call())
        except (ValueError, MemoryError) as error:
            print(repr(error))


if __name__ == "__main__":
    main()
