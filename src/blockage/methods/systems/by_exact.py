"""The related systems by formula. Where they rest on a plain channel, `exact` gives that if it
can, and otherwise `numerical`."""

from blockage.methods import exact, numerical
from blockage.methods.systems.composition import Composed
from blockage.methods.systems.single import Formulas

_SOLVER = Composed(Formulas(exact, numerical))
refusal, cost, solve = _SOLVER.refusal, _SOLVER.cost, _SOLVER.solve
