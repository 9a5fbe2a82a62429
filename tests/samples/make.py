"""Writes the samples in this folder with NumPy and SciPy, so that the readers meet files that are not ours."""

from pathlib import Path

import numpy as np
import scipy.io
from scipy import sparse

HERE = Path(__file__).parent
REAL = np.array([[1, 0, 2, 0, 0, 0], [0, 3, 0, 0, 0, 4], [0, 0, 0, 0, 0, 0], [5, 0, 0, -6, 7, 0]], float)
COMPLEX = REAL + 1j * (REAL > 3)

for layout in ("csr", "csc", "coo", "dia"):
    sparse.save_npz(HERE / f"{layout}.npz", sparse.csr_array(REAL).asformat(layout), compressed=layout != "csc")
sparse.save_npz(HERE / "bsr.npz", sparse.bsr_array(REAL, blocksize=(2, 3), dtype=np.float32))
sparse.save_npz(HERE / "complex.npz", sparse.csr_array(COMPLEX))
sparse.save_npz(HERE / "vector.npz", sparse.coo_array(REAL[3]))
np.savez(HERE / "several.npz", K=REAL, f=REAL[3])
np.save(HERE / "rows.npy", REAL.astype(">i2"))
np.save(HERE / "columns.npy", np.asfortranarray(REAL))
np.save(HERE / "complex.npy", COMPLEX.astype(np.complex64))
np.save(HERE / "half.npy", REAL.astype(np.float16))
np.save(HERE / "pickle.npy", np.array([None]))
matrix = sparse.csc_array(REAL)
scipy.io.savemat(HERE / "v4.mat", {"K": matrix, "Z": COMPLEX, "S": sparse.csc_array(COMPLEX)}, format="4")
scipy.io.savemat(HERE / "v5.mat", {"n": 4, "title": "text", "K": REAL.astype(np.int8)})
scipy.io.savemat(HERE / "several.mat", {"K": matrix, "S": sparse.csc_array(COMPLEX)}, do_compression=True)
problem = {"name": "x", "b": REAL[3][:, None], "A": matrix, "aux": {"Z": COMPLEX}}
scipy.io.savemat(HERE / "problem.mat", {"Problem": problem})
