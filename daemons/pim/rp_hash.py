"""Which RP serves a group (RFC 4601, sections 4.7.1 and 4.7.2)."""

from collections.abc import Iterable

from daemons.pim.messages import RpSet
from daemons.wire import Address, netmask, same_prefix

DEFAULT_HASH_MASK_LENGTH = 30
_MULTIPLIER, _INCREMENT = 1103515245, 12345


def hash_value(group: Address, mask_length: int, rp: Address) -> int:
    seed = _MULTIPLIER * (group & netmask(mask_length)) + _INCREMENT
    return (_MULTIPLIER * (seed ^ rp) + _INCREMENT) % 2**31


def rp_for_group(
    group: Address, rp_sets: Iterable[RpSet], hash_mask_length: int = DEFAULT_HASH_MASK_LENGTH
) -> Address | None:
    """By longest matching range, then lowest priority value, highest hash and highest address."""
    ranked = [
        (each.groups.length, -rp.priority, hash_value(group, hash_mask_length, rp.address), rp.address)
        for each in rp_sets
        if same_prefix(group, each.groups.group, each.groups.length)
        for rp in each.rps
    ]
    return max(ranked)[-1] if ranked else None
