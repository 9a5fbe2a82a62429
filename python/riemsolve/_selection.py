"""Which eigenvalues a call of `eigsh` asks for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._operands import Array

# SciPy's `which`, as the library's question about the same values.
ENDS: dict[str, dict[str, Any]] = {
    "LA": {"which": "largest"},
    "SA": {"which": "smallest"},
    "LM": {"which": "magnitude"},
    "SM": {"near": 0.0},
}


@dataclass(frozen=True)
class Selection:
    """`which` refers to the transformed values, offset + weight / (λ − σ), or without a σ to λ itself."""

    k: int
    which: str
    sigma: float | None = None
    mode: str = "normal"

    def _coefficients(self, sigma: float) -> tuple[float, float]:
        return {"normal": (0.0, 1.0), "buckling": (1.0, sigma), "cayley": (1.0, 2 * sigma)}[self.mode]

    def transformed(self, values: Array) -> Array:
        if self.sigma is None:
            return values
        offset, weight = self._coefficients(self.sigma)
        with np.errstate(divide="ignore", invalid="ignore"):
            return offset + weight / (values - self.sigma)

    def restored(self, images: Array) -> Array:
        """The inverse of `transformed`."""
        if self.sigma is None:
            return images
        offset, weight = self._coefficients(self.sigma)
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.sigma + weight / (images - offset)

    def merit(self, values: Array) -> Array:
        """The higher, the more a value is wanted."""
        images = self.transformed(values)
        return np.asarray({"LM": abs(images), "SM": -abs(images), "LA": images, "SA": -images}[self.which])

    def parts(self) -> list["Selection"]:
        """Both ends are two selections."""
        if self.which != "BE":
            return [self]
        halves = [(self.k // 2, "SA"), (self.k - self.k // 2, "LA")]
        return [Selection(k, which, self.sigma, self.mode) for k, which in halves if k]

    def among(self, values: Array) -> Array:
        """The places of the wanted ones."""
        if self.which != "BE":
            return np.argsort(-self.merit(values), kind="stable")[: self.k]
        order = np.argsort(self.transformed(values), kind="stable")
        return np.concatenate([order[: self.k // 2], order[self.k // 2 - self.k :]])

    def questions(self) -> list[dict[str, Any]]:
        """The library's questions about A and M whose answers hold the wanted values of one part."""
        if self.sigma is None:
            return [ENDS[self.which]]
        if self.mode == "normal" and self.which in ("LM", "SM"):
            # The furthest from σ are at the ends.
            return [{"near": self.sigma}] if self.which == "LM" else [ENDS["SA"], ENDS["LA"]]
        shift, (offset, weight), which = self.sigma, self._coefficients(self.sigma), self.which
        if which == "SM":
            # The smallest of these values are the largest of their reciprocals, which have the same form.
            shift, weight, which = shift - weight, -weight, "LM"
        return [{**ENDS[which], "transformed": (shift, offset, weight), "buckling": self.mode == "buckling"}]

    def order(self, values: Array, with_vectors: bool, is_complex: bool) -> Array:
        """ARPACK's: ascending, or the best last in a plain run without vectors. Complex pairs have the best first."""
        if is_complex:
            return np.argsort(self.merit(values) * (-1 if with_vectors else 1), kind="stable")
        by_merit = not with_vectors and self.sigma is None and self.which != "BE"
        return np.argsort(self.merit(values) if by_merit else values, kind="stable")
