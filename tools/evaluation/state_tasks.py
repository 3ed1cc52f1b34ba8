"""Tasks on labelled states, faults and tables, each scored on rows that it did not learn from."""

from itertools import combinations

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.metrics import cohen_kappa_score, roc_auc_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from streammlva import MLVA, process

STAGES = ("wake", "N1", "N2", "N3", "REM")
EPOCH_S, BOUT_S, BODY_HZ, HEALTHY_S = 30, 50, 25, 400
# The seed picks these, since each takes dozens of refits.
PUMP_RECORDS = 5


def _common(views, fitted, count):
    return MLVA(count, 0).fit([x[:fitted] for x in views], warn=False).transform(views).common


def _principal(views, fitted, count):
    table = np.hstack(views)
    steps = make_pipeline(StandardScaler(), PCA(count, random_state=0))
    return steps.fit(table[:fitted]).transform(table)


def _named(points, labels, known, neighbours=10):
    """The true labels after the first `known` rows, and those of their neighbours among these."""
    classifier = KNeighborsClassifier(neighbours).fit(points[:known], labels[:known])
    return labels[known:], classifier.predict(points[known:])


def _accuracy(*arguments):
    return np.mean(np.equal(*_named(*arguments)))


def _draw_states(plot, title, points, labels, names):
    for number, name in enumerate(names):
        plot.scatter(*points[labels == number].T, s=4, label=name)
    plot.set(title=title, xticks=[], yticks=[])


def _nights(data):
    """Each lead's log band powers and log mobility, from half an hour before sleep to after it."""
    for file in sorted(data.glob("sleep/*.npz")):
        with np.load(file) as stored:
            table, stages = stored["X"], stored["y"]
        asleep = np.flatnonzero(stages)
        rows = slice(max(0, asleep[0] - 60), asleep[-1] + 60)
        # The file added 1e-10 to each power before its logarithm, which is more than most are.
        powers = [np.exp(table[rows, at : at + 5]) - 1e-10 for at in (0, 9)]
        mobilities = [table[rows, at + 8] for at in (0, 9)]
        pairs = zip(powers, mobilities, strict=True)
        yield [np.log(np.column_stack(pair)) for pair in pairs], stages[rows]


def sleep(data, random, axes):
    """Two EEG leads share the sleep stage. The first 60% of a night names the rest."""
    scores = []
    for leads, stages in _nights(data):
        known = int(0.6 * len(stages))
        timing = {"warmup_s": 3600, "reference_s": 7200, "refit_every_s": 1800}
        live = process(dict(zip("ab", leads, strict=True)), 1 / EPOCH_S, window_s=0, **timing)
        found = [_common(leads, known, 2), _principal(leads, known, 2)]
        found += [live.common, _principal(leads, 3600 // EPOCH_S, 2)]
        scores.append([cohen_kappa_score(*_named(points, stages, known)) for points in found])
    means = np.mean(scores, axis=0)
    yield "Sleep stage from 2 coordinates of one fit, kappa", *means[:2]
    yield "The same across a night's refits, kappa", *means[2:]
    _draw_states(
        axes[0], "A night's common coordinates, across refits", live.common, stages, STAGES
    )
    axes[1].scatter(live.time_s / 3600, live.common[:, 0], c=[f"C{s}" for s in stages], s=4)
    axes[1].set(title="The first of them", xlabel="hours")


def activities(data, random, axes):
    """An arm and a leg do each activity, and later each again. The first round names the second."""
    scores = []
    for person in sorted(data.glob("activities/p*")):
        kinds = [sorted(kind.glob("s*.txt")) for kind in sorted(person.glob("a*"))]
        rounds = [random.permutation(len(kinds)) for _ in range(2)]
        files = [f for k in rounds[0] for f in kinds[k][:10]]
        files += [f for k in rounds[1] for f in kinds[k][-10:]]
        x = np.vstack([np.loadtxt(file, delimiter=",") for file in files])
        sensors = {"arm": x[:, 9:15], "leg": x[:, 36:42]}
        result = process(sensors, BODY_HZ, features="spectrum", window_s=2.56, hop_s=0.2)
        steady = np.abs(result.time_s % BOUT_S - BOUT_S / 2) < BOUT_S / 2 - 3
        time_s, common = result.time_s[steady], result.common[steady]
        labels = np.concatenate(rounds)[(time_s // BOUT_S).astype(int)]
        rows = np.round(time_s * BODY_HZ).astype(int)[:, None] + np.arange(-32, 32)
        levels = np.log(np.hstack(list(sensors.values()))[rows].std(axis=1))
        frozen = PCA(2).fit(levels[time_s < BOUT_S]).transform(levels)
        known = np.sum(time_s < BOUT_S * len(kinds))
        doubted = np.mean(["doubtful" in flags for flags in result.flags])
        scores.append([*(_accuracy(z, labels, known) for z in (common, frozen)), doubted])
    means = np.mean(scores, axis=0)
    yield "A returning activity from 2 coordinates, accuracy", *means[:2]
    yield "Share of those windows flagged doubtful", means[2]
    axes[1].sharex(axes[0])
    axes[1].sharey(axes[0])
    for plot, title, part in zip(
        axes, ("First round", "Second round"), (slice(known), slice(known, None)), strict=True
    ):
        _draw_states(plot, title, common[part], labels[part], [None] * len(kinds))


def pump(data, random, axes):
    """A pump's gauges, healthy and then faulty. The baseline is the Mahalanobis distance."""
    scores, files = [], random.choice(sorted(data.glob("skab/*.csv")), PUMP_RECORDS, replace=False)
    for file in files:
        table = pd.read_csv(file, sep=";")
        x, faulty = table.iloc[:, 1:9].to_numpy(), table.anomaly.to_numpy() > 0
        sensors = {"motor": x[:, [0, 1, 2, 4, 6]], "water": x[:, [3, 5, 7]]}
        result = process(sensors, 1, window_s=0, warmup_s=HEALTHY_S, reference_s=HEALTHY_S)
        white = make_pipeline(StandardScaler(), PCA(whiten=True)).fit(x[:HEALTHY_S]).transform(x)
        found = result.anomaly, np.linalg.norm(white, axis=1), result.novelty
        areas = [roc_auc_score(faulty[HEALTHY_S:], score[HEALTHY_S:]) for score in found]
        scores.append((areas, result, faulty))
    means = np.mean([areas for areas, _, _ in scores], axis=0)
    yield "A pump's fault from anomaly, AUC", *means[:2]
    yield "The same from novelty, which refits bring down", means[2]
    scores.sort(key=lambda score: score[0][0])
    shown = {"Best": scores[-1], "Median": scores[len(scores) // 2]}
    for plot, (title, (areas, result, faulty)) in zip(axes, shown.items(), strict=True):
        plot.semilogy(result.time_s, result.anomaly, "C1", linewidth=0.6, label="anomaly")
        plot.semilogy(result.time_s, result.novelty, "C0", linewidth=0.6, label="novelty")
        plot.axvspan(*np.flatnonzero(faulty)[[0, -1]], color="0.9", label="fault")
        plot.set(title=f"{title} of {len(files)} records: AUC {areas[0]:.2f}", xlabel="s")


def tables(data, random, axes):
    """Descriptions of a digit share the digit; a mouse's genes and lipids, its type and diet."""
    order = random.permutation(2000)
    read = [pd.read_csv(file).to_numpy(float)[order] for file in sorted(data.glob("digits/*.csv"))]
    views, digits = [table[:, :-1] for table in read], read[0][:, -1]
    for name, groups in (("two", combinations(views, 2)), ("all four", [views])):
        scores = [
            [
                _accuracy(method(list(group), 1400, 8), digits, 1400)
                for method in (_common, _principal)
            ]
            for group in groups
        ]
        yield f"Digit from 8 coordinates of {name} views, accuracy", *np.mean(scores, axis=0)
    _draw_states(axes[0], "Digits", _common(views, 1400, 2), digits, [None] * 10)

    genes, lipids, *traits = (
        pd.read_csv(data / f"nutrimouse/{name}.csv").to_numpy()
        for name in ("gene", "lipid", "genotype", "diet")
    )
    scores = [
        [
            _accuracy(method([genes[rows], lipids[rows]], 36, 4), trait[rows, 0].astype(str), 36, 3)
            for method in (_common, _principal)
        ]
        for rows in (random.permutation(40) for _ in range(20))
        for trait in traits
    ]
    yield "Genotype and diet of 36 mice from 4 coordinates, accuracy", *np.mean(scores, axis=0)
    diets, labels = np.unique(traits[1][:, 0], return_inverse=True)
    _draw_states(axes[1], "Mice, by diet", _common([genes, lipids], 40, 2), labels, diets)
