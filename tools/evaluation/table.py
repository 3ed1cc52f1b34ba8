"""Runs the tasks on other signals than fetal ECG, with no tuning, and prints one table."""

import warnings

import numpy as np
from evaluation.coordinate_tasks import fetus, gait, machine, scenes, strangers
from evaluation.field_tasks import airframe, blinks, echo, fnirs, photometry, seafloor
from evaluation.residual_tasks import eyes, heart, wrist
from evaluation.state_tasks import activities, pump, sleep, tables
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from streammlva.manifold.mlva import MLVAWarning

TASKS = {t.__name__: t for t in (wrist, heart, eyes, fetus, gait, machine, strangers, scenes)}
TASKS |= {task.__name__: task for task in (sleep, activities, pump, tables)}
TASKS |= {t.__name__: t for t in (photometry, fnirs, blinks, seafloor, echo, airframe)}
COLUMNS = ("Measure", "streammlva", "Baseline", "Input", "Whole recording")


def run_task(name, data, seed, pictures):
    figure = Figure((9, 2.6), dpi=90, layout="constrained")
    axes = figure.subplots(1, 2)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=MLVAWarning):
        rows = list(TASKS[name](data, np.random.default_rng(seed), axes))
    for plot in axes:
        plot.title.set_fontsize("medium")
        if plot.get_legend_handles_labels()[0]:
            plot.legend(fontsize="small")
    if pictures:
        figure.savefig(pictures / f"result-{name}.png")
    return rows


def print_table(rows):
    print(f"| {' | '.join(COLUMNS)} |\n|{'---|' * len(COLUMNS)}")
    for measure, *values in rows:
        cells = [f"{value:.3g}" for value in values] + [""] * (len(COLUMNS) - 1 - len(values))
        print(f"| {' | '.join([measure, *cells])} |", flush=True)
