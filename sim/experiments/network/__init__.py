"""`network`: a model's accuracy on faulty chips, with and without protection."""

from sim.experiments.network import work
from sim.experiments.network.settings import NetworkSettings
from sim.experiments.network.story import headline, tell


class Network(NetworkSettings):
    """A model's accuracy on chips. Here a read of `calibration` or `repair` is one sample."""

    check = work.check
    run_chunk = work.run_chunk
    row = work.row
    headline = staticmethod(headline)
    story = staticmethod(tell)
