"""``XBMShadow``: measure first, and choose the observables afterwards."""

from ._shadow import XBMShadow
