"""Whether a method is a solver, a bound or an approximation, judged by its name alone."""

SAMPLED = ("simulation", "rare_event")
APPROXIMATION = "asymptotic"


def kind_of(method: str) -> str:
    """One of solver, lower, upper and approximation. A bound's name ends in its side."""
    if method == APPROXIMATION:
        return "approximation"
    side = method.rpartition("_")[2]
    return side if side in ("lower", "upper") else "solver"


def is_solver(method: str) -> bool:
    return kind_of(method) == "solver"


def is_bound(method: str) -> bool:
    return kind_of(method) in ("lower", "upper")
