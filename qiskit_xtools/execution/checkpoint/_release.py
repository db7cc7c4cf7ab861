"""Whose procedure a call follows: this release's, or that of an older checkpoint."""

from __future__ import annotations

from typing import Any, TypeVar

from .._service import Service

Choices = TypeVar("Choices")


class Release:
    """This release, which changes nothing. ``_format1`` has the only other."""

    def chosen(self, subject: str, choices: Choices) -> Choices:
        """Return a data class of settled options, with any that the release did otherwise."""
        return choices

    def service(self, service: Service, adapter: Any) -> Service:
        """Return how the release saw a sampler's service, or with no adapter a rehearsal."""
        return service
