"""Problems of the kinds that users bring, beyond grids.

Usage: workloads.py NAME FOLDER

A name is a kind and a size, such as `spins-20`. Needs numpy, scipy and scikit-fem; `bracket` also needs gmsh.
"""

import sys
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp
from scipy.spatial import ConvexHull, cKDTree

Pencil = tuple[Any, Any]


def symmetric(rows: Any, cols: Any, values: Any, n: int) -> Any:
    half = sp.csr_matrix((values, (rows, cols)), shape=(n, n))
    return half + half.T.conj()


def spins(sites: int, next_coupling: float = 0.0) -> Pencil:
    """The Heisenberg ring at zero magnetization. The ground energy of 20 sites is -8.9043865299."""
    states = np.arange(1 << sites)
    states = states[sum((states >> s) & 1 for s in range(sites)) == sites // 2]
    total = sp.csr_matrix((len(states),) * 2)
    for reach, coupling in ((1, 1.0), (2, next_coupling)):
        for s in range(sites if coupling else 0):
            t = (s + reach) % sites
            differ = ((states >> s) ^ (states >> t)) & 1 == 1
            flipped = np.searchsorted(states, states[differ] ^ (1 << s | 1 << t))
            hops = sp.csr_matrix((np.full(len(flipped), 0.5), (np.flatnonzero(differ), flipped)), shape=total.shape)
            total += coupling * (hops + sp.diags(np.where(differ, -0.25, 0.25)))
    return total, None


def molecule(m: int, atoms: int = 12, seed: int = 1) -> Pencil:
    """A real-space Hamiltonian: eighth-order differences on m³ points, and Gaussian wells."""
    h, rng = 16 / m, np.random.default_rng(seed)
    weights = np.array([205 / 72, -8 / 5, 1 / 5, -8 / 315, 1 / 560]) / (2 * h * h)
    line = sp.diags([weights[abs(d)] for d in range(-4, 5)], range(-4, 5), shape=(m, m))
    points = np.stack(np.meshgrid(*[(np.arange(m) + 0.5) * h - 8] * 3, indexing="ij"), -1).reshape(-1, 3)
    wells = sum(-6 * np.exp(-((points - centre) ** 2).sum(1) / 1.5) for centre in rng.uniform(-4.5, 4.5, (atoms, 3)))
    return reduce(sp.kronsum, [line] * 3) + sp.diags(wells), None


def anderson(m: int, disorder: float = 16.5, seed: int = 2) -> Pencil:
    """Hopping on m³ sites with random energies."""
    line = sp.diags([-1.0, -1.0], [-1, 1], shape=(m, m))
    return reduce(sp.kronsum, [line] * 3) + sp.diags(
        np.random.default_rng(seed).uniform(-0.5, 0.5, m**3) * disorder
    ), None


def surface(n: int, lobes: int = 5, seed: int = 4) -> Pencil:
    """The cotangent Laplacian and lumped mass of a closed, lobed surface with n vertices in no useful order."""
    rng, i = np.random.default_rng(seed), np.arange(n) + 0.5
    z, angle = 1 - 2 * i / n, np.pi * (1 + 5**0.5) * i
    points = np.c_[np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z]
    points = rng.permutation(points + rng.normal(0, 0.3 / n**0.5, (n, 3)))
    points /= np.linalg.norm(points, axis=1)[:, None]
    faces = ConvexHull(points).simplices
    points *= (1 + 0.25 * np.sin(lobes * points[:, 0]) * np.cos(3 * points[:, 1] + points[:, 2]))[:, None] * [
        1.5,
        1,
        0.8,
    ]
    weights, mass = sp.csr_matrix((n, n)), np.zeros(n)
    for a, b, c in (np.roll(faces, turn, 1).T for turn in range(3)):
        u, v = points[b] - points[a], points[c] - points[a]
        twice_area = np.linalg.norm(np.cross(u, v), axis=1)
        weights += symmetric(b, c, 0.5 * (u * v).sum(1) / twice_area, n)
        mass += np.bincount(a, twice_area / 6, n)
    return sp.diags(np.ravel(weights.sum(1))) - weights, sp.diags(mass)


def embedding(n: int, dimension: int = 10, seed: int = 5) -> Pencil:
    """The normalized Laplacian of the 15 nearest neighbours of overlapping clusters."""
    rng = np.random.default_rng(seed)
    points = rng.normal(0, 1.1, (12, dimension))[rng.integers(0, 12, n)] + rng.standard_normal((n, dimension))
    near = cKDTree(points).query(points, 16, eps=1.0, workers=-1)[1][:, 1:]
    weights = symmetric(np.repeat(np.arange(n), 15), near.ravel(), np.full(near.size, 0.5), n)
    scale = sp.diags(np.ravel(weights.sum(1)) ** -0.5)
    return sp.identity(n) - scale @ weights @ scale, None


def social(n: int, exponent: float = 0.6, seed: int = 6) -> Pencil:
    """The adjacency matrix of a graph with power-law degrees and 30 communities."""
    rng = np.random.default_rng(seed)
    chance = (np.arange(n) + 10.0) ** -exponent
    tails, heads = rng.choice(n, (2, 8 * n), p=chance / chance.sum())
    heads = np.where(rng.random(8 * n) < 0.7, np.minimum(heads - heads % 30 + tails % 30, n - 1), heads)
    order, keep = rng.permutation(n), tails != heads
    return symmetric(order[tails[keep]], order[heads[keep]], np.ones(keep.sum()), n).sign(), None


def plate(m: int) -> Pencil:
    """A clamped Kirchhoff plate, in Morley elements on m² squares."""
    import skfem
    from skfem.helpers import dd, ddot, trace

    basis = skfem.Basis(
        skfem.MeshTri.init_tensor(np.linspace(0, 1.3, m + 1), np.linspace(0, 1, m + 1)), skfem.ElementTriMorley()
    )
    a = skfem.BilinearForm(lambda u, v, _: 0.7 * ddot(dd(u), dd(v)) + 0.3 * trace(dd(u)) * trace(dd(v))).assemble(basis)
    b = skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis)
    free = basis.complement_dofs(basis.get_dofs())
    return a[free][:, free], b[free][:, free]


def elastic(basis: Any, poisson: float, held: Any, pressed: bool = False) -> Pencil:
    """Steel on a scalar basis, without the `held` nodes. B is its mass, or its geometric stiffness if it is `pressed`."""
    import skfem
    from skfem.models.elasticity import lame_parameters

    slope = [
        [skfem.BilinearForm(lambda u, v, _, i=i, j=j: u.grad[j] * v.grad[i]).assemble(basis) for j in range(3)]
        for i in range(3)
    ]
    lam, mu = lame_parameters(2e11, poisson)

    def unit(i: int, j: int) -> Any:
        return sp.csr_matrix(([1.0], ([i], [j])), shape=(3, 3))

    a: Any = sum(
        sp.kron(
            lam * slope[i][j] + mu * slope[j][i] + mu * (i == j) * sum(slope[d][d] for d in range(3)), unit(i, j), "csr"
        )
        for i in range(3)
        for j in range(3)
    )
    mass = skfem.BilinearForm(lambda u, v, _: 7800 * u * v)
    b = sp.kron(1e6 * slope[0][0] - 2e5 * slope[1][1] if pressed else mass.assemble(basis), sp.identity(3), "csr")
    free = np.flatnonzero(np.repeat(~held, 3))
    return a[free][:, free], b[free][:, free]


def bracket(m: int, poisson: float = 0.3, wall: float = 0.12, pressed: bool = False, is_held: bool = False) -> Pencil:
    """A free steel angle with two holes, in quadratic tetrahedra of size 1/m as a mesher numbers them."""
    import gmsh
    import skfem

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    shape = gmsh.model.occ
    body, _ = shape.fuse([(3, shape.addBox(0, 0, 0, 1, 0.6, wall))], [(3, shape.addBox(0, 0, 0, wall, 0.6, 0.8))])
    shape.cut(
        body,
        [(3, shape.addCylinder(0.65, 0.3, -1, 0, 0, 2, 0.13)), (3, shape.addCylinder(-1, 0.3, 0.55, 2, 0, 0, 0.1))],
    )
    shape.synchronize()
    gmsh.option.setNumber("Mesh.MeshSizeMax", 1 / m)
    gmsh.model.mesh.generate(3)
    tags, points, _ = gmsh.model.mesh.getNodes()
    cells = np.argsort(tags)[gmsh.model.mesh.getElementsByType(4)[1].reshape(-1, 4) - 1]
    gmsh.finalize()
    basis = skfem.Basis(
        skfem.MeshTet(points.reshape(-1, 3).T.copy(), cells.T.astype(np.int32).copy()), skfem.ElementTetP2(), intorder=4
    )
    return elastic(basis, poisson, (basis.doflocs[0] > 1 - 1e-9) & (pressed or is_held), pressed)


def buckling3d(m: int) -> Pencil:
    """The same angle, held at one end, under pressure along x and a fifth of that as tension along y."""
    return bracket(m, pressed=True)


def arch(m: int) -> Pencil:
    """A quarter of a thick ring in 3m × m × m bricks of 20 nodes, held at one end."""
    import skfem

    mesh = skfem.MeshHex.init_tensor(
        *[np.linspace(*side) for side in ((0, np.pi / 2, 3 * m + 1), (1, 1.5, m + 1), (0, 0.6, m + 1))]
    )
    ring = mesh.p[1] * np.exp(1j * mesh.p[0])
    basis = skfem.Basis(
        skfem.MeshHex(np.array([ring.real, ring.imag, mesh.p[2]]), mesh.t), skfem.ElementHexS2(), intorder=4
    )
    return elastic(basis, 0.3, basis.doflocs[1] < 1e-9)


def magnetic(m: int, flux: float = 0.002, seed: int = 3) -> Pencil:
    """Complex Hermitian: an m² lattice in a magnetic field, with weak disorder."""
    site = np.arange(m * m).reshape(m, m)
    phases = np.repeat(np.exp(2j * np.pi * flux * np.arange(m)), m - 1)
    hops = symmetric(site[:, :-1].ravel(), site[:, 1:].ravel(), -phases, m * m)
    hops += symmetric(site[:-1].ravel(), site[1:].ravel(), -np.ones(m * (m - 1)), m * m)
    return hops + sp.diags(4 + np.random.default_rng(seed).uniform(-0.1, 0.1, m * m)), None


def edge_elements(m: int) -> Any:
    import skfem

    return skfem.Basis(
        skfem.MeshTet.init_tensor(*[np.linspace(0, side, m + 1) for side in (1, 0.8, 0.6)]), skfem.ElementTetN0()
    )


def write_gradient(m: int, folder: Path) -> None:
    """Writes the cavity's discrete gradient as G.mtx, and its nodes as P.mtx."""
    basis = edge_elements(m)
    nodes, edges = (
        sp.identity(basis.mesh.nvertices, format="csr"),
        basis.mesh.edges[:, basis.complement_dofs(basis.get_dofs())],
    )
    scipy.io.mmwrite(folder / "G.mtx", nodes[edges.max(axis=0)] - nodes[edges.min(axis=0)])
    scipy.io.mmwrite(folder / "P.mtx", basis.mesh.p.T, precision=17)


def cavity(m: int) -> Pencil:
    """Maxwell's equations in a box, in edge elements. About a seventh of the values are 0; the first that is not tends to 25.29."""
    import skfem
    from skfem.helpers import curl, dot

    basis = edge_elements(m)
    a = skfem.BilinearForm(lambda u, v, _: dot(curl(u), curl(v))).assemble(basis)
    b = skfem.BilinearForm(lambda u, v, _: dot(u, v)).assemble(basis)
    free = basis.complement_dofs(basis.get_dofs())
    return a[free][:, free], b[free][:, free]


def buckling(m: int, pull: float = 0.4) -> Pencil:
    """A clamped plate, pressed along x and pulled along y: B is indefinite, and load factors have both signs."""
    import skfem
    from skfem.helpers import dd, ddot

    basis = skfem.Basis(
        skfem.MeshTri.init_tensor(np.linspace(0, 2, 2 * m + 1), np.linspace(0, 1, m + 1)), skfem.ElementTriMorley()
    )
    a = skfem.BilinearForm(lambda u, v, _: ddot(dd(u), dd(v))).assemble(basis)
    b = skfem.BilinearForm(lambda u, v, _: u.grad[0] * v.grad[0] - pull * u.grad[1] * v.grad[1]).assemble(basis)
    free = basis.complement_dofs(basis.get_dofs())
    return a[free][:, free], b[free][:, free]


def links(n: int) -> Pencil:
    """The upper triangle of the social graph: a matrix for singular values."""
    return sp.triu(social(n)[0], format="csr"), None


KINDS: dict[str, Callable[[int], Pencil]] = {
    kind.__name__: kind
    for kind in (
        spins,
        molecule,
        anderson,
        surface,
        embedding,
        social,
        plate,
        bracket,
        buckling3d,
        arch,
        magnetic,
        cavity,
        buckling,
        links,
    )
}


def write(name: str, folder: Path) -> None:
    """Writes A.mtx, and B.mtx unless B is the identity. A cavity also gets its gradient."""
    kind, size = name.split("-")
    folder.mkdir(parents=True, exist_ok=True)
    if kind == "cavity":
        write_gradient(int(size), folder)
    for stem, matrix in zip("BA", reversed(KINDS[kind](int(size))), strict=True):
        if kind == "links" and matrix is not None:
            scipy.io.mmwrite(folder / f"{stem}.mtx", matrix, precision=17)
        elif matrix is not None:
            half, symmetry = (
                sp.tril((matrix + matrix.T.conj()) / 2),
                "hermitian" if np.iscomplexobj(matrix) else "symmetric",
            )
            scipy.io.mmwrite(folder / f"{stem}.mtx", half, precision=17, symmetry=symmetry)


if __name__ == "__main__":
    write(sys.argv[1], Path(sys.argv[2]))
