"""The sizes of the states at which the terms of the equations are most nearly alike.

In logarithms the size of a product is linear in those of the states. Terms that are added or
compared should be alike, and the argument of a function such as exp should be near one. Least
squares solves these demands, as in the scaling of polynomial systems. A change
of units changes the result by just the same factor.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..graph.expression import Expr, dependents, symbol, symbols, walk
from ..graph.numeric import evaluate

_ADDED = ("add", "sub", "neg")
_COMPARED = ("min", "max", "lt", "le", "mod", "atan2")
_HINT = 1e-6  # the weight of a given size: it decides only what the equations leave open
_UNIT = 1e-9  # and that of the size 1, where there is not even a hint
_LARGEST = 300  # e-folds


class _Size(NamedTuple):
    """Its logarithm is constant + the sum of powers[j] * log(size of state j)."""

    constant: Any
    powers: dict[int, Any]
    counts: Any = 1.0  # 0 where the term is zero


def _mixed(parts: Sequence[tuple[Any, _Size]], counts: Any) -> _Size:
    powers: dict[int, Any] = {}
    for share, size in parts:
        for j, power in size.powers.items():
            powers[j] = powers.get(j, 0) + share * power
    return _Size(sum(share * size.constant for share, size in parts), powers, counts)


def _of_value(value: Any) -> _Size:
    counts = np.isfinite(value) & (value != 0)
    return _Size(np.log(abs(np.where(counts, value, 1))), {}, counts * 1.0)


class Balance:
    """Of the roots, as functions of these states."""

    def __init__(self, roots: Sequence[Expr], states: Sequence[Expr]) -> None:
        self._states, varying = states, dependents(roots, states)
        order = [node for node in walk(roots) if node in varying and node.args]
        whole = {*roots, *(arg for node in order if node.op not in _ADDED for arg in node.args)}
        self._operands: dict[Expr, list[Expr]] = {}
        for node in (node for node in order if node.op not in _ADDED or node in whole):
            operands, stack = [], list(node.args)
            while node.op in _ADDED and stack:
                arg = stack.pop()
                if arg.op in _ADDED and arg in varying and arg not in whole:
                    stack += arg.args
                else:
                    operands.append(arg)
            self._operands[node] = operands or list(node.args)
        used = (arg for each in self._operands.values() for arg in each)
        self._constants = list(dict.fromkeys(arg for arg in used if arg not in varying))
        self._names = symbols(self._constants)

    def _demands(self, values: Mapping[str, Any]) -> list[_Size]:
        """Those that should be one."""
        known = {symbol(name): values[name] for name in self._names}
        constants = dict(zip(self._constants, evaluate(self._constants, known), strict=True))
        sizes = {node: _of_value(value) for node, value in constants.items()}
        sizes |= {x: _Size(0.0, {j: 1.0}) for j, x in enumerate(self._states)}
        demands, one = list[_Size](), _Size(0.0, {})
        for node, operands in self._operands.items():
            args, op = [sizes[arg] for arg in operands], node.op
            if op in ("mul", "div"):
                parts = [(1, args[0]), (1 if op == "mul" else -1, args[1])]
                sizes[node] = _mixed(parts, args[0].counts * args[1].counts)
            elif op in ("sqrt", "abs") or (op == "pow" and operands[1] in constants):
                power = constants[operands[1]] if op == "pow" else 0.5 if op == "sqrt" else 1
                sizes[node] = _mixed([(np.nan_to_num(power), args[0])], args[0].counts)
            elif op in (*_ADDED, *_COMPARED, "where"):
                args = args[op == "where" :]
                count = sum(arg.counts for arg in args)
                shares = [(arg.counts / np.maximum(count, 1), arg) for arg in args]
                mean = _mixed(shares, np.minimum(count, 1))
                demands += (_mixed([(1, arg), (-1, mean)], arg.counts) for arg in args)
                sizes[node] = one if op in ("lt", "le", "atan2") else mean
            else:
                demands += args if op not in ("sign", "piece", "entry") else []
                sizes[node] = one
        return [demand for demand in demands if demand.powers]

    def __call__(
        self, values: Mapping[str, Any], hints: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sizes as (point, state), and by how many e-folds they miss a balance at worst.

        `hints` are sizes from elsewhere, with 0 where there is none.
        """
        count, n = hints.shape
        with np.errstate(all="ignore"):
            demands, hinted = self._demands(values), _of_value(hints.T)
        matrix, wanted = np.zeros((n, n, count)), _HINT * hinted.constant
        matrix[range(n), range(n)] = np.where(hinted.counts, _HINT, _UNIT)
        for constant, powers, counts in demands:
            for i, a in powers.items():
                wanted[i] -= counts * a * constant
                for j, b in powers.items():
                    matrix[i, j] += counts * a * b
        matrix[range(n), range(n)] *= 1 + 1e-14
        logs = np.linalg.solve(matrix.transpose(2, 0, 1), wanted.T[:, :, None])[:, :, 0].T
        misses = np.zeros((n, count))
        for constant, powers, counts in demands:
            miss = counts * abs(constant + sum(a * logs[j] for j, a in powers.items()))
            for j, a in powers.items():
                misses[j] = np.maximum(misses[j], (a != 0) * miss / np.maximum(abs(a), 0.5))
        return np.exp(np.clip(logs, -_LARGEST, _LARGEST).T.copy()), misses.T
