"""Fidelities."""
