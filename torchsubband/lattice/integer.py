"""Exact arithmetic on integer matrices, held as tuples of rows."""

import math
from fractions import Fraction

from .._static import static

Vector = tuple[int, ...]
Matrix = tuple[Vector, ...]


@static
def diagonal_matrix(entries: Vector) -> Matrix:
    return tuple(
        tuple(entry if i == j else 0 for j in range(len(entries)))
        for i, entry in enumerate(entries)
    )


def identity(ndim: int) -> Matrix:
    return diagonal_matrix((1,) * ndim)


@static
def diagonal(matrix: Matrix) -> Vector:
    return tuple(row[i] for i, row in enumerate(matrix))


@static
def is_rectangular(matrix: Matrix) -> bool:
    """Whether the matrix is diagonal and positive."""
    return matrix == diagonal_matrix(diagonal(matrix)) and min(diagonal(matrix)) > 0


def transpose(matrix: Matrix) -> Matrix:
    return tuple(zip(*matrix, strict=True))


def apply(matrix: Matrix, vector: Vector) -> Vector:
    return tuple(sum(a * b for a, b in zip(row, vector, strict=True)) for row in matrix)


@static
def multiply(left: Matrix, right: Matrix) -> Matrix:
    return tuple(apply(transpose(right), row) for row in left)


def power(matrix: Matrix, exponent: int) -> Matrix:
    result = identity(len(matrix))
    for _ in range(exponent):
        result = multiply(result, matrix)
    return result


@static
def block_diagonal(blocks: tuple[Matrix, ...]) -> Matrix:
    total = sum(len(block) for block in blocks)
    rows: list[Vector] = []
    for block in blocks:
        before = len(rows)
        rows += [(0,) * before + row + (0,) * (total - before - len(row)) for row in block]
    return tuple(rows)


@static
def _faddeev_leverrier(matrix: Matrix) -> tuple[Vector, Matrix]:
    """Return the characteristic polynomial, leading term first, and ± the adjugate."""
    coefficients = [1]
    term = identity(len(matrix))
    for k in range(1, len(matrix) + 1):
        last, product = term, multiply(matrix, term)
        coefficients.append(-sum(diagonal(product)) // k)
        term = tuple(
            tuple(value + coefficients[-1] * (i == j) for j, value in enumerate(row))
            for i, row in enumerate(product)
        )
    return tuple(coefficients), last


def characteristic_polynomial(matrix: Matrix) -> Vector:
    return _faddeev_leverrier(matrix)[0]


@static
def index(matrix: Matrix) -> int:
    """Return |det|, the number of cosets."""
    return abs(characteristic_polynomial(matrix)[-1])


@static
def scaled_inverse(matrix: Matrix) -> Matrix:
    """Return |det| times the inverse, which is an integer matrix."""
    coefficients, adjugate = _faddeev_leverrier(matrix)
    sign = -1 if coefficients[-1] > 0 else 1
    return tuple(tuple(sign * value for value in row) for row in adjugate)


@static
def lower_hermite(matrix: Matrix) -> Matrix:
    """Return the lower-triangular basis of the same lattice, with 0 ≤ B[i][j] < B[i][i]."""
    columns = [list(column) for column in transpose(matrix)]

    def reduce(target: int, pivot: int) -> None:
        times = columns[target][pivot] // columns[pivot][pivot]
        pairs = zip(columns[target], columns[pivot], strict=True)
        columns[target] = [a - times * b for a, b in pairs]

    for i in range(len(columns)):
        for j in range(i + 1, len(columns)):
            while columns[j][i]:
                columns[i], columns[j] = columns[j], columns[i]
                reduce(j, i)
        if columns[i][i] < 0:
            columns[i] = [-value for value in columns[i]]
        for j in range(i):
            reduce(j, i)
    return transpose(tuple(map(tuple, columns)))


def upper_hermite(matrix: Matrix) -> Matrix:
    """Return the upper-triangular basis of the same lattice, with 0 ≤ K[i][j] < K[i][i]."""
    return tuple(row[::-1] for row in lower_hermite(matrix[::-1])[::-1])


@static
def period(matrix: Matrix) -> Vector:
    """Return, per axis, the least step along that axis which stays on the lattice."""
    count = index(matrix)
    return tuple(count // math.gcd(count, *c) for c in transpose(scaled_inverse(matrix)))


@static
def is_dilation(matrix: Matrix) -> bool:
    """Whether every eigenvalue exceeds 1 in modulus, by the Schur-Cohn recursion."""
    terms = [Fraction(value) for value in characteristic_polynomial(matrix)]
    while len(terms) > 1:
        if abs(terms[0]) >= abs(terms[-1]):
            return False
        ratio = terms[0] / terms[-1]
        terms = [a - ratio * b for a, b in zip(terms, terms[::-1], strict=True)][1:]
    return True
