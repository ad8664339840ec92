"""A candidate protection, and the config that simulates it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import Any

from sim.campaign.sweep import assigned
from sim.recommendation.question import OPTIONAL_SECTIONS


class Role(IntEnum):
    """What an option does. A candidate has at most one option in each role.

    The options are named and applied in this order, so a later one overrides an earlier one.
    """

    TRAINING = auto()
    COPIES = auto()
    CODE = auto()
    PROGRAMMING = auto()
    REFRESH = auto()
    REPAIR = auto()
    # The roles from here on only tune those above.
    CORRECTION = auto()
    VERIFICATION = auto()
    PARITY = auto()
    LAYERS = auto()
    METHOD = auto()
    SCAN_PERIOD = auto()
    SCAN_READS = auto()
    SCAN_ON_HIT = auto()
    REFRESH_PERIOD = auto()
    TABLE = auto()
    SPARES = auto()


#: For each role that only tunes a protection: the roles of those that it can tune.
_TUNED = {
    **dict.fromkeys((Role.CORRECTION, Role.VERIFICATION, Role.PARITY, Role.LAYERS), (Role.CODE,)),
    **dict.fromkeys(
        (Role.METHOD, Role.SCAN_PERIOD, Role.SCAN_READS, Role.SCAN_ON_HIT, Role.TABLE, Role.SPARES),
        (Role.REPAIR, Role.REFRESH, Role.PROGRAMMING, Role.CODE),
    ),
    Role.REFRESH_PERIOD: (Role.REFRESH,),
}


@dataclass(frozen=True)
class Option:
    """One protection, or one way to tune it."""

    role: Role
    #: What the report calls it.
    name: str
    #: Its settings, by dotted key. Naming an optional section, or a key of it, switches it on.
    changes: dict[str, Any] = field(compare=False)
    #: What follows its name, in brackets.
    details: tuple[str, ...] = ()


@dataclass(frozen=True)
class Candidate:
    """A combination of options. With none, it is the user's chip as it stands."""

    options: tuple[Option, ...] = ()

    def has(self, role: Role) -> bool:
        return any(option.role == role for option in self.options)

    def plus(self, option: Option) -> Candidate:
        """This candidate with `option`, in place of any that it has in the same role."""
        others = (kept for kept in self.options if kept.role != option.role)
        return Candidate(tuple(sorted([*others, option], key=lambda kept: kept.role)))

    def name(self, built_in: str = "") -> str:
        """The candidate's name. `built_in` names any protection that the user's chip has anyway."""
        main = {option.role: option for option in self.options if option.role not in _TUNED}
        details = {role: list(option.details) for role, option in main.items()}
        loose: list[str] = []
        for option in self.options:
            if option.role in _TUNED:
                tuned = (details[role] for role in _TUNED[option.role] if role in main)
                next(tuned, loose).append(option.name)
        parts = [(built_in, loose), *((main[role].name, details[role]) for role in main)]
        names = [f"{name} ({', '.join(words)})" if words else name for name, words in parts]
        return " + ".join(filter(None, names)) or "none"

    def config(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The user's config `given`, with this candidate's options in place of the open choices."""
        config = {key: value for key, value in given.items() if key not in OPTIONAL_SECTIONS}
        config |= {"code": {"family": "none"}, "decoder": {}}
        for option in self.options:
            for key, value in option.changes.items():
                section = key.partition(".")[0]
                if section in OPTIONAL_SECTIONS:
                    config.setdefault(section, given.get(section) or {})
                if key not in OPTIONAL_SECTIONS:
                    config = assigned(config, key, value)
        return _without_idle_settings(config)


def _without_idle_settings(config: dict[str, Any]) -> dict[str, Any]:
    """Leave out those of the user's settings that an experiment would refuse as doing nothing."""
    idle = []
    if config["code"]["family"] == "none":
        config = {key: value for key, value in config.items() if key != "search"}
        idle.append(("scrub", "on_hit"))
    method = config.get("repair", {}).get("method")
    if method not in ("partner", "rewrite") and "refresh" not in config:
        idle.append(("crossbar", "endurance"))
    for section, name in idle:
        if config.get(section):
            config[section] = {key: value for key, value in config[section].items() if key != name}
    return config
