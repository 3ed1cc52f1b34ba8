"""Times datafold's jointly smooth functions. Run by mlva.py, in datafold's own environment."""

import json
import sys

import numpy as np
from _timing import measure
from datafold.dynfold.jsf import JointlySmoothFunctions
from datafold.pcfold import GaussianKernel
from scipy.spatial.distance import pdist

reference, new = (np.hstack(sensors) for sensors in np.load(sys.argv[1]))
length = reference.shape[1] // 2
# Its defaults and a Gaussian kernel at the median distance; finding that is not timed.
splits = [
    (name, GaussianKernel(float(np.median(pdist(reference[::5, own], "sqeuclidean")))), own)
    for name, own in (("thorax", slice(0, length)), ("abdomen", slice(length, 2 * length)))
]
times = measure(
    lambda: JointlySmoothFunctions(splits).fit(reference),
    lambda model, rows: model.transform(new[rows]),
    len(new),
    repeats=3,
)
print(json.dumps(times))
