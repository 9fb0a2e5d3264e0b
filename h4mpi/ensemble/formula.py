"""Formulas in observables. They are parsed and interpreted, never executed."""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from h4mpi._errors import InputError

_LONGEST = 1000
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*(?:\.[^\W\d]\w*)?")
_SAME_NAME = "sqrt exp log log10 abs sin cos tan sinh cosh tanh arctan arccosh arcsinh arctanh"
FUNCTIONS = {name: getattr(np, name) for name in _SAME_NAME.split()} | {
    "ln": np.log,
    "acosh": np.arccosh,
}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}


class Formula:
    def __init__(self, text: str) -> None:
        if len(text) > _LONGEST:
            raise InputError(f"the expression is past the limit of {_LONGEST} characters")
        self.text, self.names = " ".join(text.split()), set[str]()
        self._words: list[str] = []

        def placeholder(match: re.Match) -> str:  # so that `lambda` can be an observable
            self._words.append(match[0])
            return f"_{len(self._words) - 1}"

        try:
            source = _NAME.sub(placeholder, self.text).replace("^", "**").replace("#", "?")
            self._tree = ast.parse(source, mode="eval").body
            with np.errstate(all="ignore"):
                self._value(self._tree, None)
        except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
            raise InputError(
                f"cannot read the expression {self.text!r}: {error.args[0] if error.args else ''}"
            ) from None

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self._value(self._tree, values)

    def _value(self, node: ast.expr, values: Mapping[str, Any] | None) -> Any:
        """Without `values`, it only checks the formula and collects its names."""
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=word) if word[1:].isdecimal():
                name = self._words[int(word[1:])]
                self.names.add(name)
                return 1.0 if values is None else values[name]
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(left, values), self._value(right, values))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(operand, values))
            case ast.Call(ast.Name(id=word), [argument], []) if word[1:].isdecimal():
                if function := FUNCTIONS.get(self._words[int(word[1:])]):
                    return function(self._value(argument, values))
        raise InputError(
            f"the expression {self.text!r} may hold only numbers, names, + - * / ^, and the "
            f"functions {', '.join(FUNCTIONS)}"
        )
