"""Splitting each term that several settings can read among them, so that fluctuations cancel."""

from ._stage import Sharing
