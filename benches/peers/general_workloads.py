"""Problems that are not Hermitian.

Usage: general_workloads.py NAME FOLDER

A name is a kind and a size, such as `flow-130`. Each kind gives A, B and a damping matrix C, of which the last two may
be None.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
import workloads
from scipy.spatial import cKDTree

Matrices = tuple[Any, Any, Any]
# The wave number of light of 1.55 micrometres, and the refractive indices of silicon and glass.
WAVE, SILICON, GLASS = 2 * np.pi / 1.55, 3.48, 1.44


def convection(m: int) -> Matrices:
    """Diffusion with a constant drift in a cube, by central differences."""
    total: Any = sp.csr_matrix((1, 1))
    for speed in (8, 5, 3):
        peclet = speed / (2 * (m + 1))
        total = sp.kronsum(total, sp.diags([-(1 + peclet), 2, peclet - 1], [-1, 0, 1], shape=(m, m)))
    return total, None, None


def waveguide(m: int) -> Matrices:
    """The cross-section of a silicon strip in glass. Absorbing layers make it complex symmetric."""

    def stretch(x: Any) -> Any:
        return 1 + 12j * np.clip(abs(x) - 1.5, 0, None) ** 2

    faces, step = np.linspace(-2, 2, m + 1, retstep=True)
    cells, links = faces[:-1] + step / 2, 1 / (stretch(faces) * step**2)
    second = sp.diags([-links[1:-1], links[:-1] + links[1:], -links[1:-1]], [-1, 0, 1])
    weights = sp.diags(stretch(cells))
    inside = (abs(cells[:, None]) < 0.2) & (abs(cells) < 0.9)
    b = sp.kron(weights, weights)
    potential = sp.diags((WAVE * np.where(inside, SILICON, GLASS).ravel()) ** 2)
    return potential @ b - sp.kron(second, weights) - sp.kron(weights, second), b, None


def flow(m: int) -> Matrices:
    """Small disturbances of a vortex in a box at a Reynolds number of 500. The pressures have no mass."""
    import skfem
    from skfem import helpers as h

    def vortex(x: Any) -> Any:
        lobes, waves = np.sin(np.pi * x) ** 2, np.sin(2 * np.pi * x)
        return np.array([lobes[0] * waves[1], -lobes[1] * waves[0]])

    def linearized(u: Any, v: Any, w: Any) -> Any:
        carried = h.mul(h.grad(u), w.base) + h.mul(h.grad(w.base), u)
        return -h.dot(carried, v) - h.ddot(h.grad(u), h.grad(v)) / 500

    side = np.linspace(0, 1, m + 1)
    velocity = skfem.Basis(skfem.MeshTri.init_tensor(side, side), skfem.ElementVector(skfem.ElementTriP2()), intorder=4)
    pressure, free = velocity.with_element(skfem.ElementTriP1()), velocity.complement_dofs(velocity.get_dofs())
    motion = skfem.BilinearForm(linearized).assemble(velocity, base=velocity.interpolate(velocity.project(vortex)))
    mass = skfem.BilinearForm(lambda u, v, _: h.dot(u, v)).assemble(velocity)[free][:, free]
    # One pressure is held.
    divergence = skfem.BilinearForm(lambda u, q, _: q * h.div(u)).assemble(velocity, pressure)[1:][:, free]
    a = sp.bmat([[motion[free][:, free], divergence.T], [divergence, None]])
    mass.resize(a.shape)
    return a, mass, None


def markov(n: int) -> Matrices:
    """A walk with a bias, among the 15 nearest neighbours of points from ten clusters in eight dimensions."""
    rng = np.random.default_rng(7)
    centres = rng.normal(0, 1.2, (10, 8))
    points = centres[rng.integers(0, 10, n)] + rng.standard_normal((n, 8))
    targets = cKDTree(points).query(points, 16, eps=1.0, workers=-1)[1][:, 1:].ravel()
    sources = np.repeat(np.arange(n), 15)
    rates = sp.csr_matrix((np.exp(0.3 * (points[targets, 0] - points[sources, 0])), (sources, targets)), shape=(n, n))
    return sp.diags(1 / (rates @ np.ones(n))) @ rates, None, None


def lindblad(sites: int) -> Matrices:
    """The master equation of an Ising chain in a transverse field, each of whose spins decays."""
    states = np.arange(2**sites)
    bits = [states >> (sites - 1 - site) & 1 for site in range(sites)]
    spins = 1 - 2 * np.array(bits)
    flips = [sp.csr_matrix((np.ones(len(states)), (states ^ 1 << (sites - 1 - site), states))) for site in range(sites)]
    decays = [flip @ sp.diags(1.0 - bit) for flip, bit in zip(flips, bits, strict=True)]
    levels = 0.1 * np.arange(sites) @ spins + (spins[1:] * spins[:-1]).sum(axis=0)
    between_jumps: Any = -1j * (0.8 * sum(flips) + sp.diags(levels)) - sp.diags(0.5 * (spins > 0).sum(axis=0))
    return sp.kronsum(between_jumps, between_jumps.conj()) + sum(sp.kron(decay, decay) for decay in decays), None, None


def damped(m: int) -> Matrices:
    """The bracket, held at one end, with Rayleigh damping and 200 dashpots."""
    stiffness, mass = workloads.bracket(m, is_held=True)
    n = stiffness.shape[0]
    places = np.random.default_rng(8).choice(n, 200, replace=False)
    dashpots = sp.csr_matrix((np.full(200, 500.0), (places, places)), shape=(n, n))
    return stiffness, mass, 2 * mass + 1e-6 * stiffness + dashpots


KINDS: dict[str, Callable[[int], Matrices]] = {
    kind.__name__: kind for kind in (convection, waveguide, flow, markov, lindblad, damped)
}


def write(name: str, folder: Path) -> None:
    """Writes A.mtx, and B.mtx and C.mtx where there are such."""
    kind, size = name.split("-")
    folder.mkdir(parents=True, exist_ok=True)
    for stem, matrix in reversed(list(zip("ABC", KINDS[kind](int(size)), strict=True))):
        if matrix is not None:
            scipy.io.mmwrite(folder / f"{stem}.mtx", sp.coo_matrix(matrix), precision=17, symmetry="general")


if __name__ == "__main__":
    write(sys.argv[1], Path(sys.argv[2]))
