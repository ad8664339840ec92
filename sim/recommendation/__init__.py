"""Which protection to build: try the candidates on the user's own workload, and rank them."""

from sim.recommendation.question import QUESTIONS, Recommend
from sim.recommendation.recommending import Recommendation, recommend

__all__ = ["QUESTIONS", "Recommend", "Recommendation", "recommend"]
