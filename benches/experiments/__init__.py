"""The experiments that benches/quality.py runs."""
