"""Algorithm 1 line by line from the paper, with no thought for speed."""

import numpy as np
from scipy.spatial.distance import cdist


def markov(squared, k):
    scale = np.sort(squared, axis=1)[:, :k].mean(axis=1)
    affinity = np.exp(-squared / np.sqrt(np.outer(scale, scale)))
    return affinity / affinity.sum(axis=0)


def diffusion_maps(squared, count, k):
    kernel = markov(squared, k)
    values, left = np.linalg.eig(kernel.T)
    order = np.argsort(-values.real)
    left = left.real[:, order[1 : count + 1]]
    # The paper leaves the eigenvectors' lengths open: 1 under the stationary distribution.
    stationary = np.linalg.matrix_power(kernel, 2**20)[:, 0]
    return values.real[order[1 : count + 1]] * left / np.sqrt(stationary @ left**2)


def algorithm_1(first, second, *, count, q, rank, k, m):
    k1, k2 = (markov(cdist(s, s, "sqeuclidean"), k) for s in (first, second))
    columns = np.linalg.matrix_power(k2 @ k1, m).T
    common = diffusion_maps(cdist(columns, columns, "sqeuclidean"), count, k)
    neighbourhoods = np.argsort(cdist(common, common), axis=1)[:, :q]
    specific, residuals = [], []
    for s in (first, second):
        residual = s - s[neighbourhoods].mean(axis=1)
        inverses = []
        for neighbours in neighbourhoods:
            values, vectors = np.linalg.eigh(np.cov(s[neighbours].T, bias=True))
            inverses.append(vectors[:, -rank:] / values[-rank:] @ vectors[:, -rank:].T)
        inverses = np.array(inverses)
        steps = residual[:, None] - residual
        squared = np.einsum("ija,ijab,ijb->ij", steps, inverses[:, None] + inverses, steps)
        specific.append(diffusion_maps(squared, count, k))
        residuals.append(residual)
    return common, specific, residuals
