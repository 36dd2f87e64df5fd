"""Times 16-QAM detection against a sphere decoder in Numba: ``python -m subgrad.bench.detection``.

Channels are square, with independent complex normal entries. The peer is the Schnorr-Euchner
search with running partial sums, on NumPy's QR factorisation. Its compilation is not timed.
"""

import argparse
import importlib
from collections.abc import Callable, Sequence
from time import process_time
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from subgrad._dispatch.api import closest_vector, closest_vectors
from subgrad.model.gaussian import real_matrix

LEVELS = (-3, -1, 1, 3)


def _search(R: np.ndarray, Z: np.ndarray) -> np.ndarray:
    """For each row z, the y in 0..3 with the least |z - Ry|."""
    n = len(R)
    found, sums, cost = np.zeros(Z.shape), np.zeros((n + 1, n)), np.zeros(n + 1)
    y, below, above, centre = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    columns, inverse = R.T.copy(), 1 / np.diag(R)
    for t in range(len(Z)):
        for i in range(n):
            sums[n, i] = Z[t, i]
        radius, k, entering = np.inf, n - 1, True
        while k < n:
            if entering:
                centre[k] = sums[k + 1, k] * inverse[k]
                below[k] = min(max(np.floor(centre[k]), -1), 3)
                above[k] = below[k] + 1
            down = centre[k] - below[k] if below[k] >= 0 else np.inf
            up = above[k] - centre[k] if above[k] <= 3 else np.inf
            total = cost[k + 1] + (min(down, up) * R[k, k]) ** 2
            entering = False
            if not total < radius:
                k += 1
                continue
            if down < up:
                y[k], below[k] = below[k], below[k] - 1
            else:
                y[k], above[k] = above[k], above[k] + 1
            if k == 0:
                radius, k = total, 1
                for i in range(n):
                    found[t, i] = y[i]
            else:
                for i in range(k):
                    sums[k, i] = sums[k + 1, i] - columns[k, i] * y[k]
                cost[k], k, entering = total, k - 1, True
    return found


def sphere_decoder() -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    search = importlib.import_module("numba").njit(_search, error_model="numpy")

    def decode(H: np.ndarray, Y: np.ndarray) -> np.ndarray:
        A = real_matrix(H[..., None].view(float))
        Q, R = np.linalg.qr(2 * A)
        return (2 * search(R, (Y.view(float) + 3 * A.sum(axis=1)) @ Q) - 3).view(complex)

    decode(np.eye(2, dtype=complex), np.ones((1, 2), complex))
    return decode


def received(n: int, snr: float, channels: int, each: int, seed: int) -> tuple[Any, Any]:
    """Channels, and what each receives. ``snr`` is in dB, at a receiving antenna."""
    rng = np.random.default_rng([seed, n])
    H = rng.normal(size=(channels, n, 2 * n)).view(complex) / np.sqrt(2)
    sent = rng.choice(np.array(LEVELS, float), (channels, each, 2 * n)).view(complex)
    noise = rng.normal(size=(channels, each, 2 * n)).view(complex)
    return H, sent @ H.transpose(0, 2, 1) + np.sqrt(5 * n * 10 ** (-snr / 10)) * noise


def _brief(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _compared(ours: Callable[[], Any], peer: Callable[[], Any], count: int) -> str:
    times, points = [], []
    for solve in (ours, peer):
        started = process_time()
        points.append(np.ravel(solve()))
        times.append(1e6 * (process_time() - started) / count)
    if not np.array_equal(points[0], points[1]):
        raise RuntimeError("the decoders disagree")
    return f"{_brief(times[0])} / {_brief(times[1])} ({_brief(times[1] / times[0])}x)"


def row(n: int, snr: float, decode: Any, options: argparse.Namespace) -> str:
    ours: dict[str, Any] = {"values": LEVELS, "threads": 1}
    H, Y = received(n, snr, options.channels, options.block, options.seed)
    blocks = _compared(
        lambda: [closest_vectors(h, y, **ours).x for h, y in zip(H, Y, strict=True)],
        lambda: [decode(h, y) for h, y in zip(H, Y, strict=True)],
        options.channels * options.block,
    )
    H, Y = received(n, snr, options.block, 1, options.seed)

    def one_by_one() -> list[np.ndarray]:
        return [decode(h, y) for h, y in zip(H, Y, strict=True)]

    stack = _compared(lambda: closest_vectors(H, Y[:, 0], **ours).x, one_by_one, len(H))
    H, Y = H[: options.calls], Y[: options.calls]
    calls = _compared(
        lambda: [closest_vector(h, y[0], **ours).x for h, y in zip(H, Y, strict=True)],
        one_by_one,
        len(H),
    )
    return f"| {n} | {snr:g} | {blocks} | {stack} | {calls} |"


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m subgrad.bench.detection", description=__doc__)
    parser.add_argument("--antennas", type=int, nargs="+", default=[4, 8, 12, 16])
    parser.add_argument("--snr", type=float, nargs="+", default=[24, 30], help="in dB")
    parser.add_argument("--channels", type=int, default=10, help="that carry a block each")
    parser.add_argument("--block", type=int, default=1000, help="vectors in one call")
    parser.add_argument("--calls", type=int, default=100, help="with one vector each")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    decode = sphere_decoder()
    print("Microseconds a vector: subgrad / Numba (ratio)\n")
    print("| Antennas | SNR, dB | One channel | A stack of channels | A call for each vector |")
    print("|--:" * 5 + "|")
    with threadpool_limits(1):
        for n in options.antennas:
            for snr in options.snr:
                print(row(n, snr, decode, options), flush=True)


if __name__ == "__main__":
    main()
