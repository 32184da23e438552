"""The methods of moments by name. The keyword, the flag and ensembles all find them here."""

from kmjax._moments.equations.base import Equations
from kmjax._moments.equations.integral import Integral
from kmjax._moments.equations.series import Free, Full, Linear

METHODS: dict[str, type[Equations]] = {kind.name: kind for kind in (Integral, Full, Free, Linear)}
