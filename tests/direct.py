"""A method's own estimate, without the cost of a dataset or of the intervals of measured gaps."""

from blockage import Channel
from blockage.methods.core import dispatch
from blockage.methods.core.request import Request
from blockage.methods.sampling.settings import Execution, Sampling


def estimate(method, N, law, name="mean_time", t=(), tau=1.0, system=(), **sampling):
    channel = Channel(N=N, tau=tau, entries=law, **dict(system))
    request = Request(channel, (name,), tuple(t), sampling=Sampling(**sampling))
    return dispatch.evaluate(method, request, Execution())[name]
