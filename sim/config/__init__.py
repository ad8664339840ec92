"""From YAML or a mapping to a valid campaign. It knows no particular experiment."""

from sim.config.loading import Campaign, load_campaign

__all__ = ["Campaign", "load_campaign"]
