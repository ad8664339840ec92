"""Load a YAML file or a mapping as a validated campaign, for any experiment."""

from sim.config.loading import Campaign, load_campaign

__all__ = ["Campaign", "load_campaign"]
