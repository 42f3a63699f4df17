"""Impurities scattered at random."""

import math

import numpy as np

from parefp.model import random
from parefp.model.domain import Domain, nearest_image
from parefp.model.parts import Axes, Part, Sampled, sum_of_products
from parefp.model.potentials.base import Potential
from parefp.model.potentials.curved import solids
from parefp.model.schema import BadKey, choice, key, number, positive, whole

_REACH = 8.6  # a Gaussian falls to round-off in this many standard deviations


class Impurities(Potential):
    """Hard balls that do not overlap, or Gaussians A exp(−r² / 2 radius²) placed independently."""

    type = "impurities"
    count: int = key(whole(1, 20_000))
    radius: float = key(positive, unit="length")
    amplitude: float = key(number, unit="energy")
    shape: str = key(choice("hard", "gaussian"), default="hard")
    seed: int = key(whole(0), default=0)

    def _centers(self, domain: Domain) -> np.ndarray:
        lengths, tries = np.array(domain.lengths), 20 * self.count + 1000
        draws = random.uniform(self.seed, "impurities", *np.ogrid[:tries, : lengths.size])
        candidates = np.array(domain.bounds)[:, 0] + lengths * draws
        if self.shape == "gaussian":
            return candidates[: self.count]
        ball = math.pi ** (lengths.size / 2) / math.gamma(lengths.size / 2 + 1)
        if self.count * ball * self.radius**lengths.size < 0.6 * lengths.prod():
            placed = 0
            for candidate in candidates:
                gaps = nearest_image(candidates[:placed] - candidate, lengths)
                if (np.einsum("ij,ij->i", gaps, gaps) >= 4 * self.radius**2).all():
                    candidates[placed] = candidate
                    placed += 1
                    if placed == self.count:
                        return candidates[:placed]
        raise BadKey("count", "so many do not fit without overlap; lower count or radius")

    def _parts(self, domain: Domain) -> list[Part]:
        if self.radius > min(domain.lengths):
            raise BadKey("radius", "is larger than the domain; shrink it")
        centers = self._centers(domain)
        if self.shape == "hard":
            return [solids(domain, centers, self.radius, self.amplitude, "radius")]
        latest: dict[int, tuple[np.ndarray, np.ndarray]] = {}

        def bumps(axis: int, x: np.ndarray) -> np.ndarray:
            # Quadrature asks for plane after plane with the other axes' nodes unchanged.
            if axis not in latest or not np.array_equal(latest[axis][0], x):
                length = domain.lengths[axis]
                offsets = nearest_image(x[:, None] - centers[:, axis], length)
                reach = round(_REACH * self.radius / length)
                images = (offsets + image * length for image in range(-reach, reach + 1))
                latest[axis] = (
                    x,
                    np.asarray(sum(np.exp(-0.5 * (d / self.radius) ** 2) for d in images)),
                )
            return latest[axis][1]

        def values(axes: Axes) -> np.ndarray:
            others = [bumps(axis, x) for axis, x in enumerate(axes) if axis]
            batches = np.array_split(axes[0], 1 + axes[0].size * self.count // 2**20)
            sums = [sum_of_products([bumps(0, x), *others]) for x in batches if x.size]
            return self.amplitude * np.concatenate(sums)

        # The quadrature allows for three times the bandwidth.
        highest = [_REACH / self.radius * length / (2 * np.pi) / 2 for length in domain.lengths]
        return [Sampled(values, bandwidth=tuple(map(math.ceil, highest)))]
