"""Viper twins of `_plain`. All but `murmur` are written by `tools/make_viper.py`."""
