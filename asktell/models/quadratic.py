"""Quadratic models of several outputs about one center."""

from typing import NamedTuple

import numpy as np

from asktell.arrays import Array, Indices, Mask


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

    def refit(self, x: Array, y: Array, *, diagonal: bool = False) -> "Quadratic":
        """Fit the value and the gradient, and the Hessian's `diagonal`, to runs near the center.

        It is the least correction, so whatever the runs say nothing about stays.
        """
        dim, offsets, misses = len(self.center), x - self.center, y - self(x)
        widths = np.abs(offsets).max(axis=0)
        widths[widths <= 1e-9 * widths.max()] = np.inf
        s = offsets / widths
        design = np.column_stack([np.ones(len(x)), s, s**2 / 2 * diagonal])
        found = np.linalg.lstsq(design, misses - misses[0], rcond=1e-9)[0]
        return Quadratic(
            self.center,
            self.value + misses[0] + found[0],
            self.gradient + found[1 : dim + 1].T / widths,
            self.hessian + (found[dim + 1 :].T / widths**2)[:, None] * np.eye(dim),
        )

    def refit_cross_terms(self, x: Array, y: Array, pairs: Indices) -> "Quadratic":
        """Fit cross terms to runs that each leave the center along one of `pairs` (runs, 2)."""
        products = np.take_along_axis(x - self.center, pairs, axis=1).prod(axis=1)
        sums, squares = np.zeros_like(self.hessian.T), np.zeros(self.hessian.shape[1:])
        np.add.at(sums, tuple(pairs.T), products[:, None] * (y - self(x)))
        np.add.at(squares, tuple(pairs.T), products**2)
        bend = (sums / np.where(squares > 0, squares, 1)[..., None]).T
        return self._replace(hessian=self.hessian + bend + bend.transpose(0, 2, 1))

    def secant(
        self, earlier: "Quadratic", blur: Array, least_cosine: float, among: Mask
    ) -> "Quadratic":
        """With Hessians that also give the gradients at the center of `earlier`, `among` (dim,).

        A mismatch within `blur` (outputs,) is noise. The update is the symmetric one of rank one,
        or Powell's where that would divide by a cosine below `least_cosine`.
        """
        s = earlier.center - self.center
        length, hessian = np.linalg.norm(s), self.hessian.copy()
        for k, miss in enumerate((earlier.gradient - self.slopes(earlier.center)) * among):
            size = np.hypot.reduce(miss, initial=0)
            if length == 0 or size <= blur[k]:
                continue
            along, toward = s / length, miss / size
            cosine = along @ toward
            if abs(cosine) > max(least_cosine, min(blur[k] / size, 0.1)):
                update = np.outer(toward, toward) / cosine
            else:
                mixed = np.outer(toward, along)
                update = mixed + mixed.T - cosine * np.outer(along, along)
            hessian[k] += size / length * update
        return self._replace(hessian=hessian)
