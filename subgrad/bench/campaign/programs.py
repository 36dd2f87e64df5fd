"""Quadratic programs, written as LP, MPS and QPLIB files without the solver's own code."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from subgrad._base.arrays import Floats
from subgrad.bench.campaign.expressions import INF, FormulaModel, quadratic

#: ``x'Qx + c'x`` for an upper triangular Q.
Polynomial = tuple[Floats, Floats]


@dataclass
class Written:
    """The data of ``model``, whose objective and rows are these polynomials."""

    model: FormulaModel
    objective: Polynomial
    rows: list[Polynomial]

    @classmethod
    def of(
        cls, objective: Polynomial, rows: list[tuple[float, Polynomial, float]], like: FormulaModel
    ) -> "Written":
        like.objective = quadratic(*objective)
        like.rows = [(low, quadratic(*body), high) for low, body, high in rows]
        return cls(like, objective, [body for _, body, _ in rows])

    def _one_sided(self) -> Iterator[tuple[str, Polynomial, float]]:
        for (low, _, high), body in zip(self.model.rows, self.rows, strict=True):
            sides = [("E", low)] if low == high else [("G", low), ("L", high)]
            yield from ((kind, body, side) for kind, side in sides if abs(side) < INF)

    def lp(self) -> str:
        """The rows must be linear."""
        model, (Q, c) = self.model, self.objective

        def terms(weights: Floats) -> str:
            return " ".join(f"{w:+.17g} x{j}" for j, w in enumerate(weights))

        products = " ".join(f"{2 * Q[i, j]:+.17g} x{i} * x{j}" for i, j in np.argwhere(Q))
        lines = [
            f"{model.sense}imize",
            f"obj: {terms(c)}" + f" + [ {products} ] / 2" * bool(products),
        ]
        lines.append("subject to")
        for i, (kind, (_, a), side) in enumerate(self._one_sided()):
            lines.append(f"c{i}: {terms(a)} {dict(E='=', G='>=', L='<=')[kind]} {side:.17g}")
        lines += [
            "bounds",
            *(f"{a:.17g} <= x{j} <= {b:.17g}" for j, (a, b) in enumerate(model.bounds)),
        ]
        whole = [f"x{j}" for j in range(model.continuous, len(c))]
        return "\n".join([*lines, "general", *whole, "end", ""])

    def mps(self, *, comment: bool) -> str:
        """With ``comment`` the sense is given as PuLP gives it."""
        model, (Q, c), rows = self.model, self.objective, list(self._one_sided())
        sense = f"{model.sense}imize".capitalize()
        lines = [f"*SENSE:{sense}", "NAME p"] if comment else ["NAME p", "OBJSENSE", f" {sense}"]
        lines += ["ROWS", " N obj", *(f" {row[0]} c{i}" for i, row in enumerate(rows)), "COLUMNS"]
        for j in range(len(c)):
            lines += [" M 'MARKER' 'INTORG'"] * (j == model.continuous) + [f" x{j} obj {c[j]:.17g}"]
            lines += [f" x{j} c{i} {a[j]:.17g}" for i, (_, (_, a), _) in enumerate(rows) if a[j]]
        lines += [" M 'MARKER' 'INTEND'"] * (model.continuous < len(c))
        lines += ["RHS", *(f" R c{i} {row[2]:.17g}" for i, row in enumerate(rows)), "BOUNDS"]
        for j, (low, high) in enumerate(model.bounds):
            lines.append(f" LO B x{j} {low:.17g}" if low > -INF else f" MI B x{j}")
            lines.append(f" UP B x{j} {high:.17g}" if high < INF else f" PL B x{j}")
        sections = [("QMATRIX", Q + Q.T)]
        sections += [(f"QCMATRIX c{i}", (M + M.T) / 2) for i, (_, (M, _), _) in enumerate(rows)]
        for name, M in sections:
            lines += [name] * bool(M.any()) + [
                f" x{i} x{j} {M[i, j]:.17g}" for i, j in np.argwhere(M)
            ]
        return "\n".join([*lines, "ENDATA", ""])

    def qplib(self) -> str:
        model, (Q, c), n = self.model, self.objective, len(self.model.bounds)

        def entries(table: Floats) -> list[str]:
            found = np.argwhere(table)
            listed = (" ".join(map(str, at + 1)) + f" {table[tuple(at)]:.17g}" for at in found)
            return [str(len(found)), *listed]

        def vector(values: object) -> list[str]:
            return ["0", *entries(np.clip(np.array(values, float), -1e30, 1e30))]

        lines = ["p", "QGQ", f"{model.sense}imize", str(n), str(len(self.rows)), *entries(2 * Q.T)]
        lines += [*vector(c), "0", *entries(np.array([2 * M.T for M, _ in self.rows]))]
        lines += [*entries(np.array([a for _, a in self.rows])), "1e30"]
        for sides in ([(row[0], row[2]) for row in model.rows], model.bounds):
            lines += [line for k in (0, 1) for line in vector([pair[k] for pair in sides])]
        lines += [*vector(np.arange(n) >= model.continuous), *vector(model.start or [])]
        return "\n".join([*lines, *vector([]), *vector([]), "0", "0", ""])
