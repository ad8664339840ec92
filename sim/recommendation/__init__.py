"""Which code to build: try the families and decoders on the user's own chip, and rank them."""

from sim.recommendation.advice import Recommendation, recommend
from sim.recommendation.candidates import Recommend

__all__ = ["Recommend", "Recommendation", "recommend"]
