#!/usr/bin/env python3
"""Write the files in models/ with NumPy, SciPy, h5py and Octave. The tests state the same numbers."""

import os
import subprocess
from pathlib import Path

import h5py
import numpy as np
import scipy.io
import scipy.sparse as sp

A = np.array([[-4.0, 1, 0], [2, -5, 1], [0.5, 0, -6]])
B = np.array([[1.0, 0], [0, 2], [3, 0]])
C = np.array([[0.0, 1, 1]])
WIDE = np.array([[1.0, 0, 2, 0, 0, 7], [0, 3, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0], [4, 0, 0, 5, 6, 0]])
TYPES = ["f2", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"]

OCTAVE = """
A = sparse([-4 1 0; 2 -5 1; 0.5 0 -6]); B = uint8([1 0; 0 2; 3 0]); C = sparse([false true true]);
E = []; n = 3; N = 100; g = 9.81; q = 'a remark'; notes = {1, 'two', struct('A', 3)};
options = struct('R', 5);
save -v7 octave-v7.mat
save -v6 octave-v6.mat
sys = struct('name', 'plate', 'a', single(full(A)), 'b', int16(B), 'c', full(C), 'e', [], 'n', 3);
study = struct('year', 1, 'eqn', struct('A_', A, 'B', B, 'C', C));
save -v7 octave-struct.mat sys
save -v6 octave-nested.mat study
save -v7 two-models.mat sys study
B = double(B); C = double(full(C));
save -v4 octave-v4.mat A q B C
C = sparse(C != 0); f = @(x) x + n;
save -text octave-text.mat notes f A E n q options B C
save -text octave-text-struct.mat study
diagonal = diag([1 2]); turned = eye(3)(:, [2 3 1]); steps = 0:0.1:0.3; small = int8([1 2; 3 4]);
global yes; yes = true; complex = [1i 2];
save -text octave-types.txt diagonal turned steps small yes complex notes
"""


def write_numpy() -> None:
    np.savez("numpy.npz", A=A, B=np.asfortranarray(B), C=C[0], notes=np.array([{}]))
    np.savez_compressed("numpy-deflated.npz", a=A, b=B, c=C.astype(bool))
    np.save("wide.npy", np.asfortranarray(WIDE))
    typed = {
        f"{kind}_{end}": ((B if kind[0] == "u" else -B).astype(mark + kind))
        for kind in TYPES
        for end, mark in [("little", "<"), ("big", ">")]
    }
    np.savez_compressed("types.npz", allow_pickle=False, **typed)
    np.savez(
        "unusable.npz",
        pickled=sp.csr_matrix(A),
        complex=1j * A,
        cube=np.ones((2, 2, 2)),
        records=np.zeros(2, dtype=[("x", float)]),
        nan=np.array([[1, 2, 3], [4, 5, np.nan]]),
    )


def write_scipy() -> None:
    for layout in ["csr", "csc", "coo", "dia"]:
        sp.save_npz(f"wide-{layout}.npz", sp.coo_array(WIDE).asformat(layout))
    sp.save_npz("wide-bsr.npz", sp.bsr_matrix(WIDE, blocksize=(2, 3)))
    model = {"A": sp.csc_matrix(A), "B": B, "C": C}
    scipy.io.savemat("scipy.mat", model)
    second_order = {"M": np.eye(2), "D": np.eye(2), "K": np.eye(2), "G": np.ones((1, 2))}
    scipy.io.savemat("mechanical.mat", model | second_order, do_compression=True)
    typed = {kind: (B if kind[0] == "u" else -B).astype(kind) for kind in TYPES[1:]}
    scipy.io.savemat("types.mat", typed)
    unusable = {"complex": 1j * A, "text": "abc", "cell": np.array([1, "a"], dtype=object)}
    scipy.io.savemat("unusable.mat", unusable | {"inf": sp.csc_matrix([[0, np.inf], [1, 0]])})


def write_booleans() -> None:
    repeated = sp.coo_array((np.ones(3, bool), ([0, 0, 1], [1, 1, 0])), shape=(2, 2))
    sp.save_npz("repeated-true.npz", repeated)
    stored = sp.csc_matrix((np.array([True, False, True]), [0, 1, 1], [0, 2, 3]), shape=(2, 2))
    scipy.io.savemat("stored-false.mat", {"Z": stored})


def write_hdf5(name: str, *, damaged: bool) -> None:
    """A MAT-file of version 7.3, laid out as MATLAB does."""

    def labelled(item: h5py.HLObject, kind: str) -> h5py.HLObject:
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(name, "w", userblock_size=512) as file:
        model = labelled(file.create_group("sys"), "struct")
        sparse, columns = labelled(model.create_group("A"), "double"), sp.csc_array(A)
        sparse.attrs["MATLAB_sparse"] = np.uint64(3)
        sparse.create_dataset("data", data=columns.data, compression="gzip")
        sparse["ir"], sparse["jc"] = columns.indices.astype("u8"), columns.indptr.astype("u8")
        labelled(model.create_dataset("B", data=B.T.astype(">i2")), "int16")
        labelled(model.create_dataset("C", data=C.T.astype("u1")), "logical")
        empty = labelled(model.create_dataset("E", data=np.zeros(2, "u8")), "double")
        empty.attrs["MATLAB_empty"] = np.uint8(1)
        if damaged:
            model["itself"] = model
            labelled(file.create_dataset("vast", (2**20, 2**20), "f8", chunks=(64, 64)), "double")
            file["outside"] = h5py.ExternalLink("mat73.mat", "/sys/B")
    with open(name, "r+b") as file:
        file.write(f"{'MATLAB 7.3 MAT-file':124}".encode() + b"\0\x02IM")


if __name__ == "__main__":
    os.chdir(Path(__file__).parent / "models")
    write_numpy()
    write_scipy()
    write_booleans()
    write_hdf5("mat73.mat", damaged=False)
    write_hdf5("mat73-traps.mat", damaged=True)
    scipy.io.hb_write("scipy.rua", sp.csc_matrix(A))
    header = "save_header_format_string('# Created by Octave');"
    subprocess.run(["octave-cli", "--quiet", "--eval", header + OCTAVE], check=True)
