"""The moves of the search. Each takes a table of candidate factors and returns a better one."""

from .complete import complete
from .confirm import confirm
from .grow import grow, keep_strongest
from .nest import nest
from .orient import orient
from .prune import prune
from .rotate import rotate

__all__ = ["complete", "confirm", "grow", "keep_strongest", "nest", "orient", "prune", "rotate"]
