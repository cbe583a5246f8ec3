"""Reads one expression, which is written with each operator before its operands."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from qnopt.limits import MAX_NL_NESTING
from qnopt.problem.nl import operators
from qnopt.problem.nl.operators import OF_CONSTANTS, OPERATORS, REFUSED, Operator
from qnopt.problem.nl.streams import Stream, count_from
from qnopt.problem.nl.terms import Expression, NlTerm, TermTable

OPERATOR, VARIABLE, NUMBER, SHORT, LONG, CALL = b"ovnslf"
NO_FUNCTIONS = "write it out as a formula"


class ExpressionReader:
    def __init__(self, stream: Stream, table: TermTable, variable: Callable[[], NlTerm]) -> None:
        self.stream, self.table, self._variable = stream, table, variable
        self._known: dict[bytes, Operator | NlTerm | float] = {}

    def read(self, owner: int) -> Expression:
        """With a stack of its own, since a sum may be nested as deep as it is long."""
        next_item, known, make_item, table = self.stream.item, self._known, self._item, self.table
        waiting: list[tuple[Operator, list[Expression]]] = []
        table.owner = owner
        while True:
            if isinstance(item := next_item(known, make_item), Operator):
                if len(waiting) == MAX_NL_NESTING:
                    cause = f"this is nested too deeply: the cap is {MAX_NL_NESTING:,} operators"
                    raise self.stream.refusal(cause, "give inner parts variables of their own")
                waiting.append((item, []))
                continue
            value: Expression = item
            while waiting:
                operator, operands = waiting[-1]
                operands.append(value)
                if len(operands) < operator.operands:
                    break
                value = operator.combine(table, *operands)
                waiting.pop()
            else:
                return value

    def _item(self, letter: int) -> Operator | NlTerm | float:
        if letter == OPERATOR:
            return _operator(self.stream)
        return self._variable() if letter == VARIABLE else _number(self.stream, letter)


def _number(stream: Stream, letter: int) -> float:
    if letter == NUMBER:
        return stream.real()
    if letter in (SHORT, LONG):
        try:
            return float(stream.whole("h" if letter == SHORT else "i"))
        except OverflowError:
            raise stream.refusal("this number is too large") from None
    if letter == CALL:
        raise stream.refusal("imported functions are not supported", NO_FUNCTIONS)
    raise stream.refusal("the file is damaged: an operator, a variable or a number should be here")


def _operator(stream: Stream) -> Operator:
    if known := OPERATORS.get(code := stream.whole()):
        return known if known.operands else known._replace(operands=count_from(stream, 1))
    if code == operators.PIECEWISE_LINEAR:
        return Operator(2 * count_from(stream, 1), partial(_piecewise_linear, stream))
    if code in OF_CONSTANTS:
        return Operator(OF_CONSTANTS[code][1], partial(_of_constants, stream, code))
    if code in REFUSED:
        raise stream.refusal(f"the operator '{REFUSED[code]}' is not supported")
    raise stream.refusal(f"there is no operator {code}")


def _piecewise_linear(stream: Stream, table: TermTable, *operands: Expression) -> Expression:
    *numbers, x = operands
    if not (all(isinstance(each, float) for each in numbers) and isinstance(x, NlTerm)):
        raise stream.refusal("a piecewise-linear term needs numbers, and then a variable")
    return operators.piecewise_linear(table, *operands)


def _of_constants(stream: Stream, code: int, table: TermTable, *operands: Expression) -> float:
    name, _, value = OF_CONSTANTS[code]
    if not all(isinstance(each, float) for each in operands):
        hint = "declare an integer variable, and tie it to the formula by constraints"
        raise stream.refusal(f"'{name}' of a variable is not supported", hint)
    try:
        return float(value(*operands))
    except (ValueError, ArithmeticError):
        raise stream.refusal(f"'{name}' is undefined for these numbers") from None
