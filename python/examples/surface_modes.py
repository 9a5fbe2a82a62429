"""The lowest modes of a bumpy closed surface, from its cotangent Laplacian. Writes surface_modes.png."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from riemsolve import eigsh
from scipy import sparse
from scipy.spatial import ConvexHull


def surface(n: int) -> tuple[Any, Any]:
    """The points and the triangles."""
    height, angle = 1 - (2 * np.arange(n) + 1) / n, np.pi * (3 - 5**0.5) * np.arange(n)
    radius = np.sqrt(1 - height**2)
    sphere = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    return sphere * (1 + 0.3 * radius**3 * np.cos(3 * angle))[:, None], ConvexHull(sphere).simplices


def pencil(points: Any, triangles: Any) -> tuple[Any, Any]:
    """The stiffness and the lumped mass."""
    edges = points[np.roll(triangles, 1, axis=1)] - points[np.roll(triangles, -1, axis=1)]
    areas = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2
    entries = np.einsum("tik,tjk,t->tij", edges, edges, 1 / (4 * areas))
    stiffness = sparse.csr_array((entries.ravel(), (triangles.repeat(3), np.tile(triangles, 3).ravel())))
    return stiffness, sparse.diags_array(np.bincount(triangles.ravel(), areas.repeat(3) / 3))


if __name__ == "__main__":
    points, triangles = surface(8000)
    stiffness, mass = pencil(points, triangles)
    values, modes = eigsh(stiffness, 40, M=mass, sigma=-0.01)

    figure, panels = pyplot.subplots(2, 3, figsize=(9, 6), subplot_kw={"projection": "3d"}, layout="constrained")
    for panel, index in zip(panels.flat, (1, 4, 9, 16, 25, 39), strict=True):
        skin = panel.plot_trisurf(*points.T, triangles=triangles, cmap="RdBu", antialiased=False)
        skin.set_array(modes[triangles, index].mean(axis=1))
        skin.autoscale()
        panel.set_title(f"mode {index}: λ = {values[index]:.2f}")
        panel.set_box_aspect((1, 1, 0.8), zoom=1.4)
        panel.set_axis_off()
    figure.savefig("surface_modes.png")
