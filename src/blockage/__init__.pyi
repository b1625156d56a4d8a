from .figures.plotting import plot as plot
from .inputs.events import Events as Events
from .inputs.events import read_events as read_events
from .model.channel import Channel as Channel
from .model.distributions.base import GapLaw as GapLaw
from .model.distributions.empirical import Empirical as Empirical
from .model.distributions.exponential import Exponential as Exponential
from .model.distributions.exponential import Poisson as Poisson
from .model.distributions.gamma import Gamma as Gamma
from .model.distributions.geometric import Geometric as Geometric
from .model.distributions.lognormal import Lognormal as Lognormal
from .model.distributions.pareto import Pareto as Pareto
from .model.distributions.uniform import Uniform as Uniform
from .model.distributions.weibull import Weibull as Weibull
from .model.errors import BlockageWarning as BlockageWarning
from .model.errors import InputError as InputError
from .model.schedule import Schedule as Schedule
from .questions.replaying import replay as replay
from .questions.scanning import Scan as Scan
from .questions.scanning import scan as scan
from .questions.size_answer import Size as Size
from .questions.sizing import size as size
from .questions.solving import solve as solve
from .study.snakemake.location import snakefile as snakefile
from .study.sweep import sweep as sweep

__version__: str
