"""Amplitude estimation."""
