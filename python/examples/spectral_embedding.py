"""Unrolls a rolled-up sheet with scikit-learn, whose `eigsh` is routed to ours. Writes spectral_embedding.png."""

import riemsolve
from matplotlib import pyplot
from sklearn.datasets import make_swiss_roll
from sklearn.manifold import SpectralEmbedding

if __name__ == "__main__":
    points, place = make_swiss_roll(20_000, noise=0.1, random_state=0)
    points[:, 1] *= 2.5
    with riemsolve.route():
        flat = SpectralEmbedding(n_neighbors=15, random_state=0).fit_transform(points)

    figure = pyplot.figure(figsize=(10, 4.5), layout="constrained")
    figure.add_subplot(121, projection="3d", title="20,000 points").scatter(*points.T, c=place, s=1)
    figure.add_subplot(122, title="their spectral embedding").scatter(flat[:, 0], flat[:, 1], c=place, s=1)
    figure.savefig("spectral_embedding.png")
