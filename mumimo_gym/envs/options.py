"""The `options` of `reset`, which both tasks read alike."""

from collections.abc import Mapping
from typing import Any

from mumimo_gym import checks
from mumimo_gym.radio.splits import Instances

SUPPLIED = -1  # the instance number of a network or a trace that came through `options`


def read_options(options: Mapping[str, Any] | None, split: Instances, **kinds: type) -> tuple[Any, ...]:
    """The index `options["instance"]`, and then the object under each key of `kinds`, with None for any left out.

    The first of `kinds` is played in place of an instance of `split`, and the others may only come with it.
    """
    options = {} if options is None else options
    checks.instance_of("options", options, Mapping)
    for key in options:
        checks.choice("key of options", key, ["instance", *kinds])
    instance, first = options.get("instance"), next(iter(kinds))
    for key, kind in kinds.items():
        if options.get(key) is None:
            continue
        if options.get(first) is None:
            raise ValueError(f"options[{key!r}] needs options[{first!r}]")
        if instance is not None:
            raise ValueError(f"options may hold 'instance' or {first!r}, not both")
        checks.instance_of(f"options[{key!r}]", options[key], kind)
    if instance is not None:
        instance = checks.integer(f"options['instance'] in the {split.name} split", instance, 0, split.size - 1)
    return instance, *map(options.get, kinds)
