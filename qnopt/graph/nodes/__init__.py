"""The graph of a formula. Every node is a flat array; shapes and indices are gone.

Nodes are numbered as they are made, so sorting by number puts operands first. That lets every
walk over a graph be a loop: a product of 3,000 factors is 3,000 nodes deep.

Each kind of node states its own rules, and `Node` has the defaults, which claim nothing. A new
function of arrays is a subclass of `ArrayFunction`.
"""

from qnopt.graph.nodes.base import Constant, Node, Parameter, Variable
from qnopt.graph.nodes.black_box import Answer, ArrayFunction, BlackBox
from qnopt.graph.nodes.entrywise import Add, Apply, Extreme
from qnopt.graph.nodes.linear import Join, MatrixProduct, Pick, Total
from qnopt.graph.nodes.walks import evaluate, in_order, substituted, with_origins

__all__ = [
    "Add",
    "Answer",
    "Apply",
    "ArrayFunction",
    "Constant",
    "Extreme",
    "Join",
    "MatrixProduct",
    "Node",
    "BlackBox",
    "Parameter",
    "Pick",
    "Total",
    "Variable",
    "evaluate",
    "in_order",
    "substituted",
    "with_origins",
]
