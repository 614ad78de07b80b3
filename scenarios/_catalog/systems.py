"""The table of systems. `analytic` and `sim` each have a package of the same name for every one."""

from scenarios._model.scenario import Scenario
from scenarios.bernoulli import Bernoulli
from scenarios.chain import Chain
from scenarios.cluster import Cluster
from scenarios.jackson import Jackson
from scenarios.network import Network
from scenarios.priority import Priority
from scenarios.retrial import Retrial

SYSTEMS: dict[str, type[Scenario]] = {
    "jackson": Jackson,
    "network": Network,
    "priority": Priority,
    "bernoulli": Bernoulli,
    "retrial": Retrial,
    "cluster": Cluster,
    "chain": Chain,
}
