"""The fetal-ECG preset: leads, beats, rates and signal quality."""
