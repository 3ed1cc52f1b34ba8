"""`clean` gives back what it was given, with only the picks changed."""

import mne
import numpy as np
import pandas as pd
import pytest

from streammlva import InputError, MLVAWarning, clean, example
from tests.offline import scene
from tests.offline.scene import COUNT, MIXED, OWN, RATE, REF, STAMPS, eeg, error

NOISE = np.random.default_rng(1).normal(size=COUNT)


def test_an_array_keeps_its_shape_precision_and_mask():
    hidden = np.ma.masked_equal(np.where(np.arange(COUNT) // 50 == 9, -9999, MIXED[:, 0]), -9999)
    tidy = clean(hidden.astype(np.float32), REF, np.array([[RATE]]))
    assert (tidy.shape, tidy.dtype, tidy.data[460]) == ((COUNT,), np.float32, -9999)
    assert np.array_equal(tidy.mask, hidden.mask) and np.std(tidy - OWN[:, 0]) < 0.2


def test_columns_of_an_array_by_their_positions():
    table = np.c_[MIXED, REF]
    for tidy in (clean(table, [2], RATE, picks=0), clean(table, REF, RATE, picks=0)):
        assert error(tidy[:, 0], column=0) < 0.2 and np.array_equal(tidy[:, 1:], table[:, 1:])


def test_a_frame_keeps_its_rows_and_other_columns():
    given = scene.frame().astype({"b": np.float32}).drop(STAMPS[500:530])
    before, kept = given.copy(), STAMPS.isin(given.index)
    tidy = clean(given, using="ref")
    pd.testing.assert_frame_equal(given, before)
    pd.testing.assert_frame_equal(tidy.assign(a=given.a, b=given.b), given)
    assert np.std(tidy[["a", "b"]].to_numpy() - OWN[kept]) < 0.2 and tidy.b.dtype == np.float32


def test_whole_numbers_become_floats_and_a_bad_cell_stays():
    given = pd.DataFrame({0: (1000 * MIXED[:, 0]).astype(int), 1: MIXED[:, 1], 2: REF})
    given = given.astype({1: object})
    given.iloc[9, 1] = "loose"
    with pytest.warns(MLVAWarning, match="row 10: 'loose'"):
        tidy = clean(given, 2, RATE)
    assert tidy.iloc[9, 1] == "loose" and error(tidy[1].replace("loose", 0), column=1) < 0.2
    assert error(tidy[0] / 1000, column=0) < 0.2


def test_uneven_rows_are_cleaned_at_their_own_times():
    times_s = np.cumsum(
        np.random.default_rng(2).uniform(0.5, 1.5, COUNT) + np.arange(COUNT) / COUNT
    )
    grid_s = np.arange(0, times_s[-1] + 30, 15)
    own, ref = (np.interp(times_s, grid_s, x[: len(grid_s)]) for x in (OWN[:, 0], REF))
    given = pd.DataFrame({"time (ms)": times_s, "a": own + 3 * ref, "ref": ref})
    with pytest.warns(MLVAWarning, match="unevenly"):
        tidy = clean(given, "ref")
    assert np.std(tidy.a - own) < 0.4 and tidy["time (ms)"].equals(given["time (ms)"])


def test_a_series_by_samples_beside_it():
    given = pd.Series(MIXED[:, 0], STAMPS, name="ppg")
    for using in (REF, pd.Series(REF, STAMPS)[100:]):
        tidy = clean(given, using)
        assert (tidy.name, tidy.index.equals(STAMPS)) == ("ppg", True)
        assert error(tidy, slice(110, None), 0) < 0.2


def test_a_faster_reference_does_not_alias():
    hummed = np.repeat(REF, 5) + np.outer(NOISE, [1, -2, 2, -2, 1]).ravel()
    stamps = pd.date_range(STAMPS[0] - pd.Timedelta("4ms"), periods=5 * COUNT, freq="2ms")
    tidy = clean(pd.Series(MIXED[:, 0], STAMPS), pd.Series(hummed, stamps))
    assert error(tidy, slice(5, -5), 0) < 0.2


def test_a_raw_keeps_all_but_its_picks():
    given = scene.raw()
    tidy = clean(given, using="eog")
    assert error(eeg(tidy)) < 0.2 and np.array_equal(given.get_data(), scene.raw().get_data())
    np.testing.assert_array_equal(tidy.get_data([1, 2]), given.get_data([1, 2]))
    assert not mne.utils.object_diff(tidy.info, given.info)
    assert (tidy.first_samp, list(tidy.annotations)) == (300, list(given.annotations))


@pytest.mark.parametrize("using", ["eog", "*EOG", ["VEOG", "HEOG"]])
@pytest.mark.filterwarnings("ignore:HEOG is marked as bad")
def test_a_bad_channel_is_neither_used_nor_changed(using):
    given = scene.raw(HEOG=OWN[:, 0])
    given.info["bads"] = ["HEOG", "Cz"]
    tidy = eeg(clean(given, using))
    assert error(tidy[:, 0], column=0) < 0.2 and np.array_equal(tidy[:, 1], eeg(given)[:, 1])


def test_a_bad_span_is_not_learnt_from_and_comes_back():
    given = scene.raw()
    given[[0, 1], 400:800] = given[[0, 1], 400:800][0] + 1e-3 * NOISE[:400]
    given.annotations.append(7, 4, "bad cable")
    tidy = eeg(clean(given, "eog"))
    assert error(tidy, np.r_[:390, 810:COUNT]) < 0.2
    np.testing.assert_array_equal(tidy[400:800], eeg(given)[400:800])


def test_joined_runs_keep_their_own_levels():
    second = scene.raw().crop(7).apply_function(lambda volts: volts + 0.003, ["Fz", "VEOG"])
    tidy = eeg(clean(mne.concatenate_raws([scene.raw().crop(0, 6.99), second]), "eog"))
    tidy[700:, 0] -= 300
    assert error(tidy) < 0.2


def test_epochs_keep_their_events_and_baseline():
    events = mne.make_fixed_length_events(scene.raw(), start=0.2, duration=1)
    wanted = scene.raw()
    wanted[[0, 3]] = OWN.T * 1e-5
    given, truth = (mne.Epochs(own, events, tmin=-0.2, tmax=0.79) for own in (scene.raw(), wanted))
    tidy = clean(given, "eog")
    assert not given.preload and np.array_equal(tidy.events, events)
    truth.load_data()
    assert np.std(tidy.get_data("eeg") - truth.get_data("eeg")) < 0.2e-5
    assert np.abs(tidy.get_data("eeg")[..., :21].mean(axis=2)).max() < 1e-18
    np.testing.assert_array_equal(tidy.get_data("eog"), truth.get_data("eog"))


def test_a_stream_keeps_its_traces():
    given = scene.stream()
    tidy = clean(given, using="BDH")
    assert given == scene.stream() and tidy[1] == given[1]
    assert [own.stats for own in tidy] == [own.stats for own in given]
    vertical = np.r_[tidy[0].data, tidy[2].data] / 1000
    assert np.std(vertical - OWN[np.r_[:600, 700:COUNT], 0]) < 0.2


def test_a_path_gives_the_object_of_its_library(tmp_path):
    scene.raw().save(tmp_path / "r_raw.fif", verbose="error")
    assert error(eeg(clean(tmp_path / "r_raw.fif", "eog"))) < 0.2
    scene.stream().write(tmp_path / "r.mseed")
    vertical = clean(tmp_path / "r.mseed", "*DH").select(channel="BHZ")[0]
    assert np.std(vertical.data / 1000 - OWN[:600, 0]) < 0.2
    given, tidy = pd.read_csv(example("wrist.csv")), clean(example("wrist.csv"), "accelerometer")
    assert tidy.ppg.std() < 0.8 * given.ppg.std()
    np.testing.assert_allclose(tidy.reset_index().iloc[:, [0, 2]], given.iloc[:, [0, 2]])


def test_nothing_in_common_warns_where_it_was_called():
    with pytest.warns(MLVAWarning, match="nothing was taken out") as caught:
        tidy = clean(scene.frame().assign(ref=1.0), "ref")
    assert caught[0].filename == __file__ and np.array_equal(tidy.a, MIXED[:, 0])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (MIXED, {"using": REF, "rate_hz": None}, "give rate_hz"),
        (MIXED[:, 0], {}, "has none"),
        (scene.frame(), {"using": "eog"}, "no channel 'eog': the channels are a, ref"),
        (scene.frame(), {"picks": "ref"}, "no signal is left"),
        (scene.frame(), {"using": REF[1:]}, "1499 samples"),
        (scene.frame(), {"out": "x.csv"}, "goes with a path"),
        (scene.frame(), {"pick": "a"}, "no argument 'pick'"),
        (scene.frame()[["a", "ref"]].melt(ignore_index=False).sort_index(), {}, "pivot"),
        (scene.raw(), {"using": REF}, "must name channels"),
        (scene.raw(), {"using": "eog", "rate_hz": 50}, "is at 100 Hz"),
        ({"a": MIXED}, {}, "dict has none"),
    ],
)
def test_bad_input_names_its_cure_in_keywords(data, options, message):
    with pytest.raises(InputError, match=message) as caught:
        clean(data, **{"using": "ref", "rate_hz": RATE} | options)
    assert "--" not in str(caught.value)
