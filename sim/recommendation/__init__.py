"""Which code to build: try the families and decoders on the user's own chip, and rank them."""

from sim.recommendation.candidates import Recommend
from sim.recommendation.recommending import Recommendation, recommend

__all__ = ["Recommend", "Recommendation", "recommend"]
