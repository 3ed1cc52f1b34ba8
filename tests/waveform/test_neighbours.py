import numpy as np
import pytest

from streammlva.cleaning.templates.neighbours import UPSAMPLING, TemplateLibrary, candidate_starts

LENGTH, PERIOD = 64, 100.3


def pulses(position):
    return np.exp(-((((position + PERIOD / 2) % PERIOD - PERIOD / 2) / 4) ** 2))


def circle(starts):
    return np.column_stack([wave(2 * np.pi * starts / PERIOD) for wave in (np.cos, np.sin)])


def library(count):
    rows, starts = np.arange(count), candidate_starts(count, LENGTH)
    usable = np.ones(len(starts), bool)
    return TemplateLibrary(pulses(rows)[:, None], np.eye(1), LENGTH, circle(starts), usable, rows)


def test_neighbours_are_one_from_each_other_cycle():
    starts, found = library(1000).nearest(circle(np.array([270])), np.array([270]))
    cycle = np.sort(np.round((starts[found] - 270) / PERIOD, 1))
    assert cycle.tolist() == [-2, -1, 1, 2, 3, 4, 5, 6]


def test_neighbours_are_aligned_to_a_fraction_of_a_sample():
    reference, start = library(4000), np.array([5083.6])
    window = pulses(start + np.arange(LENGTH))
    coarse, _ = reference.nearest(circle(start + 2), start)
    fine = reference.align(window[None, None], coarse)
    lag = (fine / UPSAMPLING - start + PERIOD / 2) % PERIOD - PERIOD / 2
    assert np.abs(lag).max() <= 0.6 / UPSAMPLING
    cut = reference.cut_signal(fine, 0, LENGTH)[0, :, :, 0]
    assert cut == pytest.approx(np.tile(window, (len(cut), 1)), abs=0.04)
