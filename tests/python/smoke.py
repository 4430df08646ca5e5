"""Shows, with NumPy alone, that an installed package has a core that filters rightly."""

import itertools

import hdfilter
import numpy as np
from hdfilter import _native

assert _native.find(), "the package has no core"
rng = np.random.default_rng(0)
clean = np.kron(rng.uniform(40, 210, (6, 8, 3)), np.ones((32, 32, 1)))
noisy = clean + rng.normal(0, 10, clean.shape)

# The definition, for sigma_space 3 and sigma_range 30.
RADIUS = 9
padded = np.pad(noisy, [(RADIUS, RADIUS), (RADIUS, RADIUS), (0, 0)], "edge")
sums, weights = np.zeros_like(noisy), np.zeros_like(noisy[..., :1])
for y, x in itertools.product(range(-RADIUS, RADIUS + 1), repeat=2):
    other = np.roll(padded, (y, x), (0, 1))[RADIUS:-RADIUS, RADIUS:-RADIUS]
    distance = ((other - noisy) ** 2).sum(-1, keepdims=True)
    weight = np.exp(-(y * y + x * x) / (2 * 3**2) - distance / (2 * 30**2))
    sums += weight * other
    weights += weight


def rms(error):
    return np.sqrt(np.mean(error**2))


options = {"radius": RADIUS, "border": "replicate", "peak": 255}
exact = hdfilter.bilateral(noisy, 3, 30, method="exact", **options).array
auto = hdfilter.bilateral(noisy, 3, 30, target_psnr=50, **options).array
worst, psnr = abs(exact - sums / weights).max(), 20 * np.log10(255 / rms(auto - sums / weights))
left = rms(hdfilter.denoise(noisy).array - clean)
print(f"exact is within {worst:.1g}, auto has {psnr:.1f} dB, and noise of 10 became {left:.1f}")
assert worst < 0.01
assert psnr >= 50
assert left < 5
