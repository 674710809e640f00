"""Quadratic models of several outputs about one center."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from asktell.arrays import Array, Indices


class Quadratic(NamedTuple):
    """value + gradient @ s + s @ hessian @ s / 2, where s = x - center. It is plain data."""

    center: Array  #: (dim,)
    value: Array  #: (outputs,)
    gradient: Array  #: (outputs, dim)
    hessian: Array  #: (outputs, dim, dim)

    @classmethod
    def constant(cls, center: Array, value: Array) -> "Quadratic":
        shape = (len(value), len(center))
        return cls(center, value, np.zeros(shape), np.zeros((*shape, len(center))))

    def __call__(self, x: Array) -> Array:
        """(..., outputs) at points (..., dim)."""
        s = x - self.center
        bend = np.stack([np.sum(s @ hessian * s, axis=-1) for hessian in self.hessian], axis=-1)
        return self.value + s @ self.gradient.T + bend / 2

    def slopes(self, x: Array) -> Array:
        """(outputs, dim) gradients at one point."""
        return self.gradient + self.hessian @ (x - self.center)

    def curvature(self, weights: Array) -> Array:
        """(dim, dim) Hessian of a weighted sum of the outputs."""
        return np.tensordot(weights, self.hessian, 1)

    def change(self, distance: float) -> Array:
        """(outputs,) the most by which each can change within `distance` of the center."""
        bend = np.abs(np.linalg.eigvalsh(self.hessian)).max(axis=1)
        return np.hypot.reduce(self.gradient, axis=1, initial=0) * distance + bend * distance**2 / 2

    def about(self, center: Array) -> "Quadratic":
        """The same functions, expanded about another center."""
        return Quadratic(center, self(center), self.slopes(center), self.hessian)

    def through(self, x: Array, y: Array) -> "Quadratic":
        """Raised or lowered to take the values `y` at `x`."""
        return self._replace(value=self.value + (y - self(x)))

    def bent_through(self, x: Array, y: Array) -> "Quadratic":
        """With the curvature towards `x` changed to take the values `y` there."""
        s = x - self.center
        bend = np.multiply.outer(2 * (y - self(x)), np.outer(s, s) / (s @ s) ** 2)
        return self._replace(hessian=self.hessian + bend)

    def blend(self, other: "Quadratic", share: float) -> "Quadratic":
        """The weighted mean of two models, with `share` of the other."""
        center = self.center + share * (other.center - self.center)
        parts = zip(self.about(center)[1:], other.about(center)[1:], strict=True)
        return Quadratic(center, *(mine + share * (theirs - mine) for mine, theirs in parts))

    def refit(self, x: Array, y: Array, entries: Indices | None = None) -> "Quadratic":
        """Fit the value, the gradient and the Hessian's `entries` (k, 2) to runs near the center.

        It is a least-squares correction, so all else stays. A stencil moves few coordinates at a
        time, and the sparse system that results is quick even with a hundred variables.
        """
        i, j = np.empty((2, 0), dtype=int) if entries is None else entries.T
        offsets = x - self.center
        width = np.abs(offsets).max() or 1.0
        s = sparse.csc_matrix(np.where(np.abs(offsets) > 1e-11 * width, offsets / width, 0))
        design = sparse.hstack([np.ones((len(x), 1)), s, s[:, i].multiply(s[:, j])], format="csc")
        # The ridge leaves alone whatever the runs say nothing about.
        normal = splu((design.T @ design + 1e-13 * sparse.identity(design.shape[1])).tocsc())
        level = (y - self(x))[0]
        residuals = y - self(x) - level
        found = normal.solve(design.T @ residuals)
        dim = len(self.center)
        bend = np.zeros_like(self.hessian)
        bend[:, i, j] = found[dim + 1 :].T / width**2
        return Quadratic(
            self.center,
            self.value + level + found[0],
            self.gradient + found[1 : dim + 1].T / width,
            self.hessian + bend + bend.transpose(0, 2, 1),
        )

    def secant(self, earlier: "Quadratic", blur: Array) -> "Quadratic":
        """With Hessians that also give the gradients at the center of `earlier`.

        A mismatch within `blur` (outputs,) is noise. The update is the symmetric one of rank one,
        or Powell's where that would divide by nearly nothing.
        """
        s = earlier.center - self.center
        length, hessian = np.linalg.norm(s), self.hessian.copy()
        for k, miss in enumerate(earlier.gradient - self.slopes(earlier.center)):
            size = np.hypot.reduce(miss, initial=0)
            if length == 0 or size <= blur[k]:
                continue
            along, toward = s / length, miss / size
            cosine = along @ toward
            if abs(cosine) > 0.1:
                update = np.outer(toward, toward) / cosine
            else:
                mixed = np.outer(toward, along)
                update = mixed + mixed.T - cosine * np.outer(along, along)
            hessian[k] += size / length * update
        return self._replace(hessian=hessian)
