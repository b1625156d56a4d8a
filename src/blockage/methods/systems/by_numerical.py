"""The related systems by formula. Where they rest on a plain channel, `numerical` gives that if it
can, and otherwise `exact`."""

from blockage.methods import exact, numerical
from blockage.methods.systems.composition import Composed
from blockage.methods.systems.single import Formulas

_SOLVER = Composed(Formulas(numerical, exact))
refusal, cost, solve = _SOLVER.refusal, _SOLVER.cost, _SOLVER.solve
