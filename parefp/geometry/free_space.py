"""A domain that is so wide that nothing wraps round it, for shapes that are turned or combined."""

from functools import lru_cache

from parefp.case.domain import MOST_POINTS, Domain
from parefp.case.schema import key

_WIDER = 9


class FreeSpace(Domain):
    """It has the spacings of the true domain, its `window`, which lies in its middle."""

    window: Domain = key()


@lru_cache(maxsize=16)
def free_space(domain: Domain) -> FreeSpace:
    if isinstance(domain, FreeSpace):
        return domain
    margins = [(_WIDER - 1) / 2 * length for length in domain.lengths]
    bounds = [(a - margin, b + margin) for (a, b), margin in zip(domain.bounds, margins)]
    points = [min(_WIDER * n, MOST_POINTS) for n in domain.points]
    return FreeSpace(bounds=bounds, points=points, window=domain)


def window_of(domain: Domain) -> Domain:
    return domain.window if isinstance(domain, FreeSpace) else domain
